"""Every Python block in the docs, every example and every docstring example runs."""

import doctest
import pkgutil
import re
import runpy
import shlex
from importlib import import_module

import doc_outputs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import ROOT

import jaxga
from jaxga._cli import parser

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def first_line(output):
    """Without its numbers, which depend on the processor and on JAX's version."""
    return re.sub(r"-?\d[\d.,]*(e[-+]\d+)?", "#", output.split("\n")[0]).replace(" ", "")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
@pytest.mark.slow
def test_python_blocks_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown = [block[2] or "" for block in doc_outputs.BLOCK.finditer(page.read_text())]
    printed = doc_outputs.printed(page)
    plt.close("all")
    assert list(map(first_line, printed)) == list(map(first_line, shown)), "run scripts/outputs"


def test_commands_in_the_docs_parse():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [
        shlex.split(line.replace("$RANK", "0"))[1:] for line in lines if line.startswith("jaxga ")
    ]
    assert {parser.build().parse_args(words).command for words in commands} == {
        "run",
        "study",
        "report",
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


MODULES = [found.name for found in pkgutil.walk_packages(jaxga.__path__, "jaxga.")]
EXAMPLES = {
    name: tests
    for name in MODULES
    if (tests := [t for t in doctest.DocTestFinder().find(import_module(name)) if t.examples])
}


@pytest.mark.parametrize("module", EXAMPLES)
@pytest.mark.slow
def test_docstring_examples(module):
    for test in EXAMPLES[module]:
        test.globs = {"__name__": "__main__"}
        failed, attempted = doctest.DocTestRunner().run(test)
        assert attempted > failed == 0


@pytest.mark.parametrize(
    ("name", "good"),
    [
        ("tune_training", 0.02),
        ("network_weights", 1e-3),
        ("mixed_host", 0.01),
        ("tour", 6.26),
        ("select_features", 0.15),
        ("tune_sklearn", 0.06),
    ],
)
@pytest.mark.slow
def test_each_example_finds_a_good_answer(name, good, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["result"].fun < good
    plt.close("all")


@pytest.mark.parametrize(
    ("name", "judge", "good"),
    [("digits", "accuracy", 0.94), ("swing_up", "on_fresh_episodes", 0.55)],
)
@pytest.mark.slow
def test_each_network_is_trained_and_plotted(name, judge, good, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert example[judge](example["result"].x) > good
    assert (tmp_path / f"{name}.png").exists()
    plt.close("all")


@pytest.mark.slow
def test_the_evolved_policy_holds_on_fresh_episodes():
    example = runpy.run_path(str(ROOT / "examples" / "noisy_control.py"), run_name="__main__")
    # One run in forty learns slowly, and which one depends on the rounding, so five are judged.
    results = [example["result"]] + [
        jaxga.maximize(example["reward"], example["space"], max_evals=10_000, seed=seed)
        for seed in range(1, 5)
    ]
    fresh = [example["on_fresh_episodes"](result.x) for result in results]
    assert np.median(fresh) > 475
    # Nearly all episodes reach the cap, so a few dozen may show no spread at all.
    for result, true in zip(results, fresh, strict=True):
        assert abs(result.fun - true) < 4 * result.fun_error + 25
