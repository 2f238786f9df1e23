"""The commands and their flags."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

from jaxga._core.version import __version__


class _Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        # No abbreviations: a later flag must not break a script that relied on one.
        super().__init__(**kwargs, allow_abbrev=False)
        # argparse would take -1e-3 or -5,5 for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxga: error: {message} (see {self.prog} --help)\n")


def _count(text: str) -> int:
    try:
        value = int(text) if text.isdigit() else float(text)
        if value == int(value):
            return int(value)
    except (ValueError, OverflowError):
        pass
    raise argparse.ArgumentTypeError(f"expected a whole number, not {text!r}")


def _problem_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("problem").add_argument
    add(
        "objective",
        help="a name from `jaxga list`, bbob1 to bbob24, file.py:function or module:function; a "
        "study takes several as a,b, all of BBOB as bbob, or a dict of Problems from a file",
    )
    add("--instances", type=_count, metavar="N", help="BBOB's first N instances (default: 1)")
    add("--objectives", type=_count, metavar="N", help="the number of objectives of a DTLZ problem")
    add("--dim", type=_count, metavar="N", help="the number of variables")
    add(
        "--bounds",
        nargs="+",
        action="extend",
        metavar="B",
        help="LOW HIGH for all variables, or a pair for each",
    )
    add("--bits", type=_count, metavar="N", help="search strings of N bits")
    add("--permutation", type=_count, metavar="N", help="search orderings of N items")
    add("--subset", type=_count, nargs=2, metavar=("N", "K"), help="search choices of K of N items")
    add("--integer", action="store_true", help="the variables of --bounds are whole numbers")
    add("--log", action="store_true", help="search --bounds on a logarithmic scale")
    add("--step", type=float, help="search --bounds in steps of this size")
    add("--space", metavar="FILE:NAME", help="take the space from a Python file or module")
    add("--constraints", metavar="FILE:NAME", help="take constraints from a Python file or module")
    add("--maximize", action="store_true", help="look for high values")
    add("--host", action="store_true", help="the objective is not JAX code")
    add("--vectorized", action="store_true", help="as --host, with a whole batch in each call")
    add("--workers", type=_count, metavar="N", help="as --host, over N processes")
    add("--vectorized-jax", action="store_true", help="JAX code that takes a whole batch of points")
    add(
        "--noisy",
        action=argparse.BooleanOptionalAction,
        help="equal points may give different values (default: if the objective takes a key)",
    )
    add("--has-aux", action="store_true", help="the objective returns (value, aux)")
    add("--batch-size", type=_count, metavar="N", help="evaluate at most N points at once")
    add("--devices", type=_count, metavar="N", help="spread the work over N local devices")

    add = parser.add_argument_group("algorithm").add_argument
    add(
        "--ga",
        action="append",
        metavar="GA",
        help="a preset, or FILE:NAME (default: auto); a study compares several, as a,b",
    )
    add(
        "--set",
        action="append",
        default=[],
        metavar="PATH=VALUE",
        help="as in mutation.rate=0.01, 'selection=Tournament(3)' or 'islands=Islands(4)'",
    )
    add("--polish", action="store_true", help="finish with L-BFGS")
    add("--x64", action="store_true", help="compute in float64")

    add = parser.add_argument_group("stopping and resuming").add_argument
    add("--generations", type=_count, metavar="N", help="rounds of breeding")
    add("--max-evals", type=_count, metavar="N", help="evaluations in each run, at the most")
    add("--target", type=float, metavar="VALUE", help="stop at a value this good")
    add("--precision", type=float, metavar="ERROR", help="stop this close to the known optimum")
    add("--stall", type=_count, metavar="N", help="stop after N generations without gain")
    add("--time-limit", type=float, metavar="SECONDS", help="stop after about this long")
    add("--checkpoint", metavar="FOLDER", help="save progress here, and resume from it")
    add("--no-cache", action="store_true", help="do not keep compiled programs on disk")


def _output_flags(parser: argparse.ArgumentParser, tables: bool) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON, for scripts")
    add("--save", metavar="FILE", help="write everything to an .npz file")
    add("--plot", metavar="FILE", help="write a figure, such as study.png")
    add("--trials", metavar="FILE", help="write a CSV file with a row for each evaluation")
    if tables:
        kinds = "convergence (default), heatmap, distribution, ecdf, front, ranks or importance"
        add("--plot-kind", metavar="KIND", help=kinds)
        add("--csv", metavar="FILE", help="write a row for each run")
        add("--compare", action="store_true", help="test the cells against each other")
        add("--ranks", action="store_true", help="rank the cells over the problems")
        add("--latex", metavar="FILE", help="write the tables as LaTeX")
        add(
            "--ioh",
            metavar="FOLDER",
            help="write the runs for IOHanalyzer; for problems with known optima, as errors",
        )
        add(
            "--metric",
            help="fun (default), error, online, offline, runtime, aocc, hypervolume or igd",
        )


def build() -> argparse.ArgumentParser:
    parser = _Parser(prog="jaxga", description="Genetic algorithms in JAX.")
    parser.add_argument("--version", action="version", version=f"jaxga {__version__}")
    parser.add_argument("--debug", action="store_true", help="show a traceback for errors")
    commands = parser.add_subparsers(dest="command", required=True)

    run = commands.add_parser("run", help="optimise once")
    run.add_argument("--seed", type=_count, default=0, help="(default: 0)")
    _problem_flags(run)
    _output_flags(run, tables=False)

    study = commands.add_parser("study", help="run many seeds over a grid of settings")
    study.add_argument(
        "--seeds", type=_count, default=32, metavar="N", help="runs in each cell (default: 32)"
    )
    study.add_argument(
        "--grid",
        action="append",
        default=[],
        metavar="PATH=A,B",
        help="an axis, as in mutation.rate=0.001,0.01",
    )
    study.add_argument("--race", action="store_true", help="give no more seeds to beaten cells")
    _problem_flags(study)
    _output_flags(study, tables=True)
    add = study.add_argument_group("several hosts").add_argument
    add("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    add("--processes", type=_count, metavar="N", help="how many processes share the study")
    add("--process-id", type=_count, metavar="I", help="this one's number, from 0")

    report = commands.add_parser("report", help="show a saved study or run")
    report.add_argument(
        "file", nargs="+", help="an .npz file from --save; several studies are merged"
    )
    report.add_argument(
        "--target", type=float, metavar="VALUE", help="the value that counts as a success"
    )
    report.add_argument(
        "--max-evals", type=_count, metavar="N", help="judge the runs after N evaluations"
    )
    report.add_argument(
        "--select", action="append", default=[], metavar="AXIS=A,B", help="only these cells"
    )
    _output_flags(report, tables=True)

    listing = commands.add_parser("list", help="name the problems, presets and operators")
    listing.add_argument("--json", action="store_true", help="print JSON, for scripts")
    return parser
