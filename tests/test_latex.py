import shutil
import subprocess

import pytest
from support import rate_study

import jaxga

LABELS = [
    r"\input{x}",
    "a & b % c $d$ #1_{}~^",
    "[1]",
    "*",
    '<|>"--',
    "\u03bc + \u03bb, \xe9\xdf, \u4e2d",
    "a\nb",
]


def awkward():
    return jaxga.Table([{"la_bel": label, "n": -1.5} for label in LABELS], "50%\n\\end{document}")


def test_labels_stay_text():
    lines = awkward().to_latex().splitlines()
    assert lines[0] == r"\begin{tabular}{lr}" and lines[2] == r"la\_bel & n \\"
    assert lines[4] == r"\textbackslash{}input\{x\} & -1.5 \\"
    assert lines[9] == r"$\mu$ + $\lambda$, \'{e}\ss{}, (U+4E2D) & -1.5 \\"
    assert [line[0] for line in lines[-2:]] == ["%", "%"]


def test_the_best_median_is_marked(tmp_path):
    summary = rate_study().summary()
    text = summary.to_latex(tmp_path / "table.tex")
    assert text == (tmp_path / "table.tex").read_text()
    assert text.count(r"\textbf") == 1 and rf"\textbf{{{min(summary['median']):.4g}}}" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_it_compiles(tmp_path):
    tables = (awkward(), jaxga.Table([], ""), rate_study().summary(), rate_study().compare())
    body = "\n".join(table.to_latex() for table in tables)
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "a.tex"],
        cwd=tmp_path,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout


def test_medians_get_the_digits_that_tell_them_apart():
    options = {"ga": jaxga.GA(2), "generations": 0, "seeds": 2, "grid": {"args": [0.25, 0.125]}}
    study = jaxga.study(lambda x, gap: 1000 + gap + 0 * x, jaxga.Real(0, 1), **options)
    assert r"\textbf{1000.1}" in study.summary().to_latex()
    assert "1000.2" in str(study.summary()) and "1000.2" in str(study.compare())
