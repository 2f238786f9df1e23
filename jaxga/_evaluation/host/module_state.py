"""What a host function reads from the user's modules, which a worker process imports anew."""

from __future__ import annotations

import functools
import inspect
import site
import sys
import sysconfig
import types
from collections.abc import Iterator

Address = tuple[str, str, str]
"""A module's name, the path of a class in it or "", and an attribute."""

_MOST_ITEMS = 100


@functools.cache
def _is_users(module_name: str) -> bool:
    if module_name == "__main__":
        return True
    file = getattr(sys.modules.get(module_name), "__file__", None) or ""
    installed = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    return (
        file.endswith(".py")
        and not file.startswith(installed)
        and not module_name.startswith("jaxga.")
    )


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def reachable(*roots: object) -> dict[Address, object]:
    """The attributes of the user's modules and classes that code reached from `roots` names."""
    found: dict[Address, object] = {}
    seen: dict[int, object] = {}
    names: set[str] = set()
    owners: list[types.ModuleType | type] = []
    waiting = list(roots)

    def visit(value: object) -> None:
        if isinstance(value, types.FunctionType) and _is_users(value.__module__ or ""):
            names.update(_names_in(value.__code__))
            waiting.append(sys.modules[value.__module__])
            waiting.extend(inspect.getclosurevars(value).nonlocals.values())
            waiting.extend([value.__defaults__, value.__kwdefaults__])
        elif isinstance(value, types.ModuleType):
            owners.extend([value] * _is_users(value.__name__))
        elif isinstance(value, type):
            if _is_users(value.__module__):
                owners.append(value)
                waiting.extend([*value.__bases__, *vars(value).values()])
        elif isinstance(value, dict | list | tuple):
            items = list(value.values() if isinstance(value, dict) else value)
            waiting.extend(items if len(items) <= _MOST_ITEMS else ())
        else:
            for part in ("__wrapped__", "__func__", "__self__", "func", "args", "keywords", "fget"):
                is_wrapper = callable(value) or isinstance(value, property | classmethod)
                waiting.append(getattr(value, part, None) if is_wrapper else None)
            if _is_users(type(value).__module__):
                waiting.extend([type(value), getattr(value, "__dict__", None)])

    while waiting:
        while waiting:
            if id(value := waiting.pop()) not in seen:
                seen[id(value)] = value
                try:
                    visit(value)
                except ValueError:
                    continue  # A closure with an empty cell.
        for owner in owners:
            module, path = (
                (owner.__module__, owner.__qualname__)
                if isinstance(owner, type)
                else (owner.__name__, "")
            )
            for name in names & vars(owner).keys():
                value = vars(owner)[name]
                waiting.extend([value] * (id(value) not in seen))
                is_data = not (
                    isinstance(value, types.ModuleType) or (path and hasattr(value, "__get__"))
                )
                # The main script's own data travels with its functions.
                if is_data and module != "__main__" and "<" not in path and name[:2] != "__":
                    found[module, path, name] = value
    return found
