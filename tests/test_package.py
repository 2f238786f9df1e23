"""The package's shape: its public interface, and the direction of its imports."""

import ast
import dataclasses
import enum
import inspect
import pkgutil
import re

from support import ROOT

import jaxga

LAYERS = [
    "_core",
    "_storage",
    "_spaces codings",
    "problems schema",
    "operators",
    "_variation",
    "scaling",
    "selection crossover mutation replacement ranking constraints",
    "_engine",
    "presets",
    "_runner",
    "_optimize",
    "_studies plot _load",
    "_cli",
    "__init__ __main__",
]
LEVELS = {name: level for level, names in enumerate(LAYERS) for name in names.split()}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def interface(owner=jaxga, prefix="jaxga"):
    for name in owner.__all__:
        item, path = getattr(owner, name), f"{prefix}.{name}"
        if inspect.ismodule(item):
            yield from interface(item, path)
        elif isinstance(item, enum.EnumType):
            yield from (f"{path}.{member.name} = {member.value}" for member in item)
        elif inspect.isclass(item):
            fields = (
                [f.name for f in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
            )
            # A class with private fields is returned by jaxga, not built by users.
            built = not any(field.startswith("_") for field in fields)
            yield path + (signature(item) if built else "")
            for member in sorted({*dir(item), *fields} - {*dir(tuple), *(fields if built else ())}):
                value = getattr(item, member, None)
                if not member.startswith("_") or (
                    member == "__call__" and inspect.isfunction(value)
                ):
                    yield f"{path}.{member}" + (
                        signature(value) if inspect.isfunction(value) else ""
                    )
        else:
            yield path + (signature(item) if callable(item) else "")


def test_the_public_interface_is_as_promised():
    """Lines may be added to public_api.txt, and signatures may gain options; nothing may go."""
    promised = (ROOT / "tests" / "public_api.txt").read_text().splitlines()
    assert [re.sub(r" at 0x\w+", "", line) for line in interface()] == promised


def test_no_module_is_public_by_accident():
    modules = [module.name for module in pkgutil.walk_packages(jaxga.__path__, "jaxga.")]
    public = {name.removeprefix("jaxga.") for name in modules if "._" not in name}
    assert public == {name for name in jaxga.__all__ if inspect.ismodule(getattr(jaxga, name))}


def test_imports_run_one_way():
    for path in (ROOT / "jaxga").rglob("*.py"):
        own = path.relative_to(ROOT / "jaxga").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "jaxga":
                for name in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert LEVELS[name] <= LEVELS[own], f"{path} imports {name}"
