"""The package's shape: its public interface and its folders. `lint-imports` checks its layers."""

import dataclasses
import enum
import inspect
import pkgutil
import re
import subprocess
import sys

import pytest
from support import ROOT

import jaxga


def signature(function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name[0] != "_"]
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def interface(owner=jaxga, prefix="jaxga"):
    for name in owner.__all__:
        item, path = getattr(owner, name), f"{prefix}.{name}"
        if inspect.ismodule(item):
            yield from interface(item, path)
        elif isinstance(item, enum.EnumType):
            yield from (f"{path}.{member.name} = {member.value}" for member in item)
        elif item is jaxga.JaxgaWarning:
            yield path
        elif inspect.isclass(item):
            fields = (
                [f.name for f in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
            )
            # A class with private fields is returned by jaxga, not built by users.
            built = item is jaxga.GA or not any(field.startswith("_") for field in fields)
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


def test_no_folder_is_a_heap():
    folders = {path.parent for path in (ROOT / "jaxga").rglob("*.py")}
    assert [folder.name for folder in folders if len(list(folder.glob("*.py"))) >= 20] == []


def public_items(owner=jaxga):
    for name in owner.__all__:
        item = getattr(owner, name)
        if inspect.ismodule(item):
            yield from public_items(item)
        elif inspect.isclass(item):
            yield name, item
            for member, value in inspect.getmembers(item):
                is_own = isinstance(value, property) or inspect.isfunction(value)
                if is_own and not member.startswith("_"):
                    yield f"{name}.{member}", value
        elif callable(item):
            yield name, item


def test_every_public_name_has_a_docstring_of_its_own():
    def is_bare(item):
        text = inspect.getdoc(item) or ""
        return not text or text.startswith(f"{getattr(item, '__name__', '')}(")

    assert [name for name, item in public_items() if is_bare(item)] == []


def test_the_front_doors_spell_out_the_same_typed_options():
    def options(door):
        parameters = inspect.signature(door).parameters.values()
        return {(p.name, p.annotation, p.default) for p in parameters if p.name != "ga"}

    for door, own in [
        (jaxga.maximize, set()),
        (jaxga.pareto, {"maximize", "shared_keys"}),
        (
            jaxga.study,
            {
                "maximize",
                "seed",
                "seeds",
                "grid",
                "trials",
                "race",
                "fun",
                "target",
                "fidelity",
                "max_cost",
                "features",
                "cells",
                "sample",
                "samples",
            },
        ),
    ]:
        assert {name for name, _, _ in options(door) ^ options(jaxga.minimize)} == own


@pytest.mark.slow
def test_mypy_accepts_ordinary_calls_and_catches_a_misspelt_option(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "user.py").write_text("""
import jaxga, numpy as np
space = {"a": jaxga.Real(0, 1, shape=3), "b": jaxga.Categorical(["a", None])}
limit = jaxga.Inequality(lambda x: x["a"].sum())
result = jaxga.minimize(sum, space, max_evals=1e4, target=0, constraints=[limit], seed=3)
print(float(result.fun), result.x["a"], result.history.best[-1], result.nfev + 1)
grid = {"mutation.rate": np.linspace(0, 1, 3)}
print(jaxga.study(sum, space, grid=grid, seeds=range(3)).summary()["median"])
jaxga.study(sum, space, generation=5)
jaxga.maximize(sum, space, has_aux="yes")
""")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "user.py"]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r"user.py:(\d+): error", report) == ["9", "10"], report
