import json
import shlex
import sys

import pytest

import jaxga
from jaxga._cli.main import main


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(
        "import os, numpy as np\n"
        "def talkative(x): print('Python'); return os.write(1, b'native')\n"
        "def bowl(x): return ((x + 2) ** 2).sum()\n"
        "def untraceable(x): return np.linalg.norm(np.asarray(x))\n"
        "def broken(x): return x.sum() * np.nan\n"
        "def typo(x): return y\n"
        "def pipe(x): raise BrokenPipeError(32, 'the simulator died')\n"
        "def late(x, calls=iter(range(5))): return 7 - next(calls)\n"
        "import jaxga\n"
        "batched = jaxga.host(lambda points: points.sum(axis=1), vectorized=True)\n"
        "limit = jaxga.Inequality(untraceable)\n"
        "def scored(x): return x[:, 0], {'last': x[:, -1]}\n"
        "def pair(x): return x[0], {'last': x[-1]}\n"
        "def vector(x): return x\n"
    )

    def run(line):
        words = shlex.split(line)
        try:
            code = main(words + ["--no-cache"] * (words[0] in ("run", "study")))
        except SystemExit as stop:
            code = stop.code
        return code, *capfd.readouterr()

    return run


def test_list_names_problems_presets_and_operators(cli):
    code, out, _ = cli("list")
    assert code == 0
    assert all(name in out for name in ("rastrigin", "steady_state", "Tournament"))
    assert "zdt1" in json.loads(cli("list --json")[1])["problems"]


@pytest.mark.parametrize(
    "bounds", ["--bounds -5 5 --dim 2", "--bounds -5e0,-1 -3,0", "--bounds=-5:5 --dim 2"]
)
def test_a_users_file_with_negative_bounds(cli, bounds):
    code, out, _ = cli(f"run mine.py:bowl {bounds} --ga continuous --json")
    assert code == 0
    assert json.loads(out)["x"] == pytest.approx([-2, -2], abs=0.05)


@pytest.mark.slow
def test_a_host_function_from_a_module_and_a_failed_run(cli):
    code, out, _ = cli(
        "run mine:untraceable --bounds 1 2 --dim 1 --host --ga continuous --max-evals 3e2"
    )
    assert (code, "success: True" in out) == (0, True)
    code, out, _ = cli("run mine:broken --bounds 1 2 --dim 1 --ga continuous --json")
    assert (code, json.loads(out)["fun"]) == (1, None)


def test_a_study_its_files_and_its_report(cli, tmp_path):
    code, out, _ = cli(
        "study onemax --dim 30 --ga universal --set 'selection=Tournament(3)' --seeds 12 "
        "--generations 10 --grid mutation.rate=0.02,0.4 --compare "
        "--save s.npz --csv s.csv --plot s.png --checkpoint job"
    )
    assert code == 0
    assert "mutation.rate=0.02 is better than every other cell" in out
    assert (tmp_path / "s.png").read_bytes()[1:4] == b"PNG"
    assert len((tmp_path / "s.csv").read_text().splitlines()) == 25
    assert jaxga.load(tmp_path / "s.npz").settings["ga"]["selection"] == {
        "type": "Tournament",
        "size": 3,
    }
    assert cli("report s.npz --compare")[1] == out
    report = json.loads(cli("report s.npz --json --target 29 --select mutation.rate=.4")[1])
    assert [(row["success_rate"], row["ert"]) for row in report["summary"]] == [(0, None)]


@pytest.mark.slow
def test_several_objectives_on_islands(cli):
    code, out, _ = cli(
        "study zdt1 --seeds 2 --generations 2 --set 'islands=Islands(2)' --metric igd --json"
    )
    assert (code, json.loads(out)["summary"][0]["nfev"]) == (0, 600)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run rastrigen", "did you mean 'rastrigin'"),
        ("run sphere --ga universl", "did you mean 'universal'"),
        ("run sphere --bounds 5 -5", "above high"),
        ("run sphere --bounds 5", "LOW HIGH"),
        ("run sphere --generations many", "whole number"),
        (
            "run sphere --set selection=__import__('os').getcwd()",
            "not a number, a word or an operator",
        ),
        ("run sphere --save nowhere/a.npz", "folder that exists"),
        ("run f6 --dim 3", "fixed number"),
        ("run missing.py:f", "no file"),
        ("run missing:f", "No module"),
        ("run mine.py:bowls --bits 3", "did you mean 'bowl'"),
        ("run mine.py:bowl", "give one space"),
        ("run mine.py:bowl --bounds 0 1", "needs --dim"),
        ("run mine.py:typo --bits 3", "mine.py, line 6"),
        ("run mine.py:untraceable --bounds 0 1 --dim 2", "--host"),
        ("study sphere --ga simple --grid mutation.rat=0.1", "mutation.rate"),
        ("study sphere --grid 0.1", "PATH=VALUE"),
        ("study sphere --compare", "two or more cells"),
        ("study sphere --plot a.docx", "format for --plot"),
        ("study sphere --processes 2", "go together"),
        ("report mine.py", "not a jaxga file"),
        ("run mine.py:pipe --bits 3 --host --ga simple", "the simulator died"),
        ("run sphere --host --ga simple --constraints mine.py:limit", "jaxga.host(untraceable)"),
        ("run mine.py:pair --bits 3 --ga simple", "pass --has-aux"),
        ("run mine.py:bowl --bits 3 --ga simple --has-aux", "leave --has-aux out"),
        ("run mine.py:vector --bits 3 --ga simple --host", "pass --ga nsga2"),
        ("run sphere --devices 99", "--devices must be from 1 to"),
        pytest.param(f"run sphere --set a={'-' * 5000}1", "cannot read", id="deep nesting"),
        ("run sphere --set population_size=1if", "cannot read"),
        ("report absent.npz", "absent.npz"),
        ("report .", "folder"),
    ],
)
def test_a_mistake_gives_one_line_and_a_failing_exit(cli, line, words):
    code, out, err = cli(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert words in err


@pytest.mark.parametrize("command", ["run", "study --seeds 1"])
def test_what_the_objective_prints_stays_out_of_the_json(cli, command):
    flags = "--host --noisy --bits 4 --ga simple --generations 0 --json"
    code, out, err = cli(f"{command} mine.py:talkative {flags}")
    assert code == 0
    assert json.loads(out)
    assert err.count("Python") == err.count("native") == 30


def test_a_failing_objective_leaves_what_was_found(cli):
    code, _, err = cli("run mine.py:late --bits 4 --host --ga simple --save part.npz")
    assert code == 2
    assert "StopIteration" in err
    assert (jaxga.load("part.npz").fun, jaxga.load("part.npz").nfev) == (3, 5)


def test_flags_keep_a_wrapped_functions_own_settings(cli):
    code, out, _ = cli("run mine.py:batched --bits 40 --host --ga simple --generations 0 --json")
    assert (code, json.loads(out)["nfev"]) == (0, 30)


def test_aux_batches_and_trials(cli, tmp_path):
    flags = "--has-aux --vectorized-jax --batch-size 7 --devices 1 --trials a.csv --save r.npz"
    code, out, _ = cli(f"run mine.py:scored --bits 4 --ga simple --generations 1 --json {flags}")
    found = json.loads(out)
    assert (code, found["aux"]) == (0, {"last": found["x"][-1]})
    header, *rows = (tmp_path / "a.csv").read_text().splitlines()
    assert (len(rows), header.split(",")[-2]) == (60, '"aux.last"')
    assert cli("report r.npz --trials b.csv")[0] == 0
    assert (tmp_path / "b.csv").read_text() == (tmp_path / "a.csv").read_text()


@pytest.mark.parametrize(
    ("space", "x"),
    [
        ("--subset 9 2", [0, 1]),
        ("--bounds -7 9 --dim 2 --integer --step 4", [-3, -3]),
        ("--bounds 3 900 --dim 1 --integer --log", [3]),
        ("--bounds -3.1 0 --dim 1 --step 0.5", [-2.1]),
    ],
)
@pytest.mark.slow
def test_subsets_steps_and_scales(cli, space, x):
    code, out, _ = cli(f"run mine.py:bowl {space} --ga continuous --generations 20 --json")
    assert (code, json.loads(out)["x"]) == (0, pytest.approx(x))
    assert "describe --bounds" in cli("run mine.py:bowl --bits 3 --log")[2]


@pytest.mark.slow
def test_a_suite_is_raced_ranked_exported_and_merged(cli, tmp_path):
    flags = "--dim 2 --ga universal --grid mutation.rate=0.01,0.5 --generations 9 --seeds 20 --race"
    files = "--latex a.tex --ioh runs --plot a.png --plot-kind ranks --save a.npz"
    code, out, _ = cli(f"study bbob1,sphere --instances 2 {flags} --ranks --json {files}")
    shown = json.loads(out)
    assert (code, shown["axes"]["problem"]) == (0, ["f1 i1", "f1 i2", "sphere"])
    assert sum(row["mean_rank"] for row in shown["ranks"]) == 3
    assert (tmp_path / "a.tex").read_text().count(r"\begin{tabular}") == 2
    assert len(list(tmp_path.glob("runs/*/*/*.json"))) == 6 and (tmp_path / "a.png").exists()
    assert cli(f"study rastrigin,ackley {flags} --save b.npz")[0] == 0
    code, out, _ = cli("report a.npz b.npz --ranks --metric aocc --save both.npz")
    assert code == 0 and "each of 5 problems" in out
    assert jaxga.load("both.npz").fun.shape == (5, 2, 20)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run bbob", "one problem"),
        ("run bbob25", "from 1 to 24"),
        ("study sphere,sphere", "no two alike"),
        ("study sphere --instances 2", "is for the bbob"),
        ("study sphere --ga simple,universal --ranks", "several problems"),
        ("run mine.py:bowl --bits 2 --precision 0.1", "optimum is known"),
        ("study sphere --ioh .", "new folder"),
    ],
)
def test_mistakes_about_suites_are_refused_before_any_run(cli, command, words):
    code, out, err = cli(command)
    assert (code, out) == (2, "") and words in err
