"""Trees of arrays in an .npz file, described by a JSON header. See docs/file-format.md.

Reading builds only plain containers and the classes in `names.FIELDS`; it never runs code.
"""

from __future__ import annotations

import collections
import functools
import importlib.metadata
import io
import json
import platform
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import jax
import numpy as np

from jaxga._core.types import FilePath
from jaxga._core.version import __version__
from jaxga._storage import names, verify
from jaxga._storage.atomic import replacing
from jaxga._storage.migrations import upgraded

FORMAT = 3
_HEADER = "jaxga"


@functools.cache
def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return {"jaxga": __version__, **libraries, "python": platform.python_version()}


def _encode(value: Any, name: str, arrays: dict[str, np.ndarray]) -> object:
    def part(key: object, item: object) -> object:
        step = re.sub(r"[^\w.-]", "_", str(key)).lstrip("_.")
        return _encode(item, f"{name}/{step}".lstrip("/"), arrays)

    if isinstance(value, np.ndarray | np.generic | jax.Array):
        if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)  # type: ignore[arg-type]
        if np.asarray(value).dtype == object:
            return {
                "objects": [part(*pair) for pair in enumerate(np.ravel(value))],
                "shape": value.shape,
            }
        while name in arrays:
            name += "_"
        # NumPy's format has no bfloat16 and its kin, which float32 holds exactly.
        is_foreign = value.dtype.kind == "V" and jax.dtypes.issubdtype(value.dtype, np.floating)
        arrays[name] = np.asarray(value, np.float32 if is_foreign else None)
        return {"array": name}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if hasattr(value, "_stored_form"):
        value = value._stored_form()
    cls = type(value)
    if stored := names.stored_name(cls):
        fields = {key.lstrip("_"): part(key, getattr(value, key)) for key in names.field_names(cls)}
        return {"class": stored, "fields": fields}
    if isinstance(value, tuple) and hasattr(cls, "_fields"):
        fields = {key: part(key, getattr(value, key)) for key in names.field_names(cls)}
        return {"namedtuple": cls.__name__, "fields": fields}
    if cls in (list, tuple):
        return {cls.__name__: [part(*pair) for pair in enumerate(value)]}
    if cls in (dict, collections.OrderedDict):
        pairs = [[part("key", key), part(key, item)] for key, item in value.items()]
        return {cls.__name__: pairs}
    if jax.tree_util.all_leaves([value]):
        return repr(value)
    # Another library's pytree: its children are kept, by name and in order.
    children = jax.tree.leaves_with_path(value, is_leaf=lambda child: child is not value)
    named = [(jax.tree_util.keystr(path, simple=True), child) for path, child in children]
    return _encode(collections.OrderedDict(named), name, arrays)


def _decode(entry: object, arrays: Mapping[str, np.ndarray], version: int) -> Any:
    decode = functools.partial(_decode, arrays=arrays, version=version)
    match entry:
        case {"array": name}:
            return arrays[name]
        case {"objects": items, "shape": shape}:
            return np.fromiter(map(decode, items), object, len(items)).reshape(shape)
        case {"list": items}:
            return list(map(decode, items))
        case {"tuple": items}:
            return tuple(map(decode, items))
        case {"dict": pairs}:
            return {decode(key): decode(item) for key, item in pairs}
        case {"OrderedDict": pairs}:
            return collections.OrderedDict(decode({"dict": pairs}))
        case {"namedtuple": name, "fields": fields}:
            return _named_tuple(name, tuple(fields))(*map(decode, fields.values()))
        case {"class": name, "fields": fields}:
            return upgraded(name, {key: decode(item) for key, item in fields.items()}, version)
        case dict() | list():
            raise ValueError(f"unknown entry {entry!r:.60}")
    return entry


@functools.cache
def _named_tuple(name: str, fields: tuple[str, ...]) -> type:
    return collections.namedtuple(name, fields)


def write(file: BinaryIO, content: object) -> None:
    arrays: dict[str, np.ndarray] = {}
    header = {"format": FORMAT, "versions": versions(), "content": _encode(content, "", arrays)}
    arrays[_HEADER] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    # As `np.savez` does, which would take an array named "file" for an argument of its own.
    with zipfile.ZipFile(file, "w") as entries:
        for name, array in arrays.items():
            with entries.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)
    verify.seal(file)


def damaged(name: object, reason: object) -> ValueError:
    return ValueError(
        f"{name} is truncated, damaged or not a jaxga file ({reason!s:.200}); "
        "restore it from a copy"
    )


def read(file: BinaryIO, name: object) -> Any:
    try:
        verify.check_archive(file)
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            text = stored[_HEADER].tobytes()
            verify.check_nesting(text)
            header = json.loads(text)
            if header["format"] <= FORMAT:
                # Each array is read once, however often the header names it.
                return _decode(header["content"], dict(stored), header["format"])
    except verify.TooLarge as error:
        raise ValueError(f"{name} is too large to load: {error}; use a larger machine") from None
    except Exception as error:
        # The readers of zip, npy and JSON fail in more ways than they document.
        raise damaged(name, error) from error
    raise _too_new(name, header["format"])


def _too_new(name: object, version: int) -> ValueError:
    return ValueError(
        f"{name} has format version {version}, and this jaxga reads up to {FORMAT}; upgrade jaxga"
    )


def as_line(content: object) -> bytes:
    """Small content as one line of JSON, with its arrays written out."""
    arrays: dict[str, np.ndarray] = {}
    encoded = _encode(content, "", arrays)
    listed = {
        name: [a.dtype.name, a.shape, a.ravel().view(a.real.dtype).tolist()]
        for name, a in arrays.items()
    }
    return json.dumps({"format": FORMAT, "content": encoded, "arrays": listed}).encode()


def from_line(line: bytes, name: object) -> Any:
    def array(dtype: str, shape: list[int], numbers: list[float]) -> np.ndarray:
        if np.dtype(dtype).kind not in "biufc":
            raise TypeError(f"an array of {dtype}")
        return np.array(numbers, np.zeros(0, dtype).real.dtype).view(dtype).reshape(shape)

    try:
        verify.check_nesting(line)
        if (stored := json.loads(line))["format"] <= FORMAT:
            arrays = {key: array(*parts) for key, parts in stored["arrays"].items()}
            return _decode(stored["content"], arrays, stored["format"])
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise damaged(name, error) from error
    raise _too_new(name, stored["format"])


def save(path: FilePath, content: object) -> None:
    with replacing(path) as file:
        write(file, content)


def load(path: FilePath) -> Any:
    with Path(path).expanduser().open("rb") as file:
        return read(file if file.seekable() else io.BytesIO(file.read()), path)
