"""Changing a value deep inside settings, by a dotted path."""

from __future__ import annotations

import dataclasses
import difflib
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

T = TypeVar("T")


def _parts(value: object) -> dict[str, object]:
    """The fields, entries or items of `value` by name; none if it is no container."""
    if dataclasses.is_dataclass(value):
        return {
            field.name: getattr(value, field.name)
            for field in dataclasses.fields(value)
            if field.repr
        }
    if isinstance(value, Mapping):
        return {str(name): part for name, part in value.items()}
    if isinstance(value, tuple | list):
        return dict(zip(getattr(value, "_fields", map(str, range(len(value)))), value, strict=True))
    return {}


def paths(value: object, prefix: str = "") -> Iterator[str]:
    """Every dotted path inside `value`, each after `prefix`."""
    for name, part in _parts(value).items():
        yield prefix + name
        yield from paths(part, f"{prefix}{name}.")


def _with_part(value: Any, name: str, part: object) -> object:
    if dataclasses.is_dataclass(value):
        return dataclasses.replace(value, **{name: part})  # type: ignore[type-var]
    if isinstance(value, Mapping):
        return {key: part if str(key) == name else old for key, old in value.items()}
    parts = {**_parts(value), name: part}.values()
    return type(value)(*parts) if hasattr(value, "_fields") else type(value)(parts)


def with_values(root: T, changes: Mapping[str, object], prefix: str = "") -> T:
    """A copy of `root` with each path set. Shorter paths go first, so longer ones refine them.

    Every path starts with `prefix`, which stands for `root` itself.
    """

    def changed(value: object, path: str, names: list[str]) -> Any:
        if not names:
            return changes[path]
        parts = _parts(value)
        if names[0] not in parts:
            known = list(paths(root, prefix))
            first, last = path.split(".")[0], path.split(".")[-1]
            deeper = [p for p in known if p.startswith(f"{first}.") and p.endswith(f".{last}")]
            near = deeper or difflib.get_close_matches(path, known, cutoff=0.5) or known[:12]
            raise ValueError(
                f"there is no setting {path!r}; the nearest are: {', '.join(near) or 'none'}"
            )
        return _with_part(value, names[0], changed(parts[names[0]], path, names[1:]))

    for path in sorted(changes, key=lambda path: path.count(".")):
        root = changed(root, path, path.split(".")[prefix.count(".") :])
    return root
