"""Tables of earlier trials, as jaxga and Optuna write them, and as people save or type them."""

import enum
import fractions
import itertools
import os
import re

import jax
import numpy as np
import pandas
import pytest
from support import assert_same

import jaxga
from jaxga._evaluation.trials import Trials, as_table
from jaxga._runner.trials import reading
from jaxga._spaces.forms import as_space
from jaxga._tables import csv_files, sheet

SPACE = {
    "heat": jaxga.Real(20, 2000),
    "salt": jaxga.Categorical(["NaCl", "Süß", None]),
    "stir": jaxga.Categorical([False, True]),
}
CLEAN = "x.heat,x.salt,x.stir,fun\n61.5,NaCl,True,0.25\n1250,Süß,False,-1.5e-3\n30,,True,\n"


def read(given, space=SPACE, several=False, has_aux=False):
    return reading.read(given, as_space(space), several, has_aux, True)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "trials.csv").write_bytes(text.encode(encoding))
        return path

    return save


def test_a_clean_file(saved):
    trials = read(str(saved(CLEAN)))
    x = {name: leaf.tolist() for name, leaf in trials.x.items()}
    assert x == {"heat": [61.5, 1250, 30], "salt": [0, 1, 2], "stir": [True, False, True]}
    np.testing.assert_array_equal(trials.fun, np.float32([0.25, -1.5e-3, np.nan]))


GERMAN = (
    "\ufeffsep=;\r\nX.Heat ;X.Salt;X.Stir;Fun\r\n61,5;NaCl;WAHR;0,25\r\n;;;\r\n"
    "1.250;Süß;FALSE;-1,50E-03\r\n30;;TRUE;#DIV/0!\r\n"
)
TYPED = (
    "Lab book, week 3\n\nNotes, Stir, Heat, Salt, Value\n# warm day\n"
    '"first, with care", yes, 61.5 , nacl, 25%\n, no, "1,250.0", Su\u0308ß , \u22120.0015\n'
    ", 1, +30, none, n/a,,\n\n"
)
FORMS = {
    "German Excel": (GERMAN, "utf-8"),
    "typed": (TYPED, "utf-8"),
    "Windows": (CLEAN.replace("\n", "\r\n"), "cp1252"),
    "old Mac": (CLEAN.replace("\n", "\r"), "utf-8"),
    "Unicode text": (CLEAN.replace(",", "\t"), "utf-16"),
    "no mark": (CLEAN, "utf-16-be"),
    "bars": (CLEAN.replace(",", "|"), "utf-8"),
    "joined": (CLEAN.replace("\n30", "\n" + CLEAN.split()[0] + "\n30"), "utf-8"),
    "savetxt": (
        "# " + CLEAN.replace(",,", ",None,").replace(",\n", ",nan\n").replace(",", "  "),
        "utf-8",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_way_to_save_or_type_it_gives_the_same(saved, form):
    clean = read(saved(CLEAN))
    assert_same(read(saved(*FORMS[form])), clean)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("x.heat", "x.hat", "no 'x.heat' among its columns, which are 'x.hat', 'x.salt'"),
        ("1250", "12o0", "row 3, column 'x.heat': '12o0' is not a number"),
        ("0.25", "good", "row 2, column 'fun': 'good' is not a number"),
        ("61.5", "61,5", "row 2: it has 5 cells, but the header 4"),
        ("Süß", '"Süß', "row 3: unexpected end of data"),
        ("fun", "fun,x.heat", "'x.heat', 'x.heat' do not tell"),
        ("fun", "FUN,Fun", "'FUN', 'Fun' do not tell"),
        ("0.25", "no", "row 2, column 'fun': 'no' is not a number"),
        ("1250", "10²", "'10²' is not a number"),
        ("fun", "fun[0],fun[1]", "must have one objective"),
        (CLEAN, "", "among its columns, which are none"),
        ("x.heat", "PK\x03\x04", "a workbook"),
        (CLEAN, "heat;salt;stir;fun\n30;;no;1.250", "'1.250' could be 1.25 or 1250"),
        (CLEAN, 'heat,salt,stir,fun\n30,,no,"1,250"', "'1,250' could be 1.25 or 1250"),
    ],
)
def test_what_cannot_be_read_is_named(saved, old, new, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        read(saved(CLEAN.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1250", "2500", "column 'x.heat', 2500.0 is outside the bounds"),
        ("1250", "#REF!", "column 'x.heat', there is no value"),
        ("Süß", "#REF!", "column 'x.salt', '#REF!' is not one of"),
        ("Süß", "1", "column 'x.salt', '1' is not one of"),
        ("1250,Süß,False,-1.5e-3", ",Total,,sum", "column 'x.heat', there is no value"),
    ],
)
def test_a_trial_outside_the_space_is_named_and_not_believed(saved, old, new, words):
    with pytest.warns(jaxga.JaxgaWarning, match=f"row 3 left out.*{words}"):
        assert read(saved(CLEAN.replace(old, new))).x["heat"].tolist() == [61.5, 30]


@pytest.mark.parametrize(
    ("variable", "good", "bad"),
    [
        (jaxga.Categorical([None, 5, 10, 20]), [20], [3]),
        (jaxga.Categorical(["a", "b"]), ["b"], [np.int64(1)]),
        (jaxga.Categorical(["1.1", "1.2"]), [1.2], ["1.10"]),
        (jaxga.Categorical([0, 1, 2]), ["2.0"], ["yes"]),
        (jaxga.Integer(0, 10, step=2), [4], [5]),
        (jaxga.Integer(0, 10), [4], [4.5]),
        (jaxga.Integer(0, 10), [4], [2**32 + 4]),
        (jaxga.Real(0, 1, step=0.1), [0.3], [0.35]),
        (jaxga.Bits(2), [0, 1], [0, 2]),
        (jaxga.Subset(4, 2), [3, 1], [1, 1]),
        (jaxga.Permutation(2), [1, 0], [1, 2]),
    ],
)
def test_so_for_each_kind_of_variable(variable, good, bad):
    names = [f"x[{i}]" for i in range(len(good))] if variable.shape else ["x"]
    rows = [dict(zip(names, x, strict=True), fun=fun) for x, fun in ((bad, 0), (good, 1))]
    with pytest.warns(jaxga.JaxgaWarning, match="row 0 left out"):
        assert read(rows, variable).fun.tolist() == [1]


def test_columns_that_change_the_objective_are_named():
    rows = [{"x.a": 0.5, "x.b": 3, "fun": 0}, {"x.a": 0.25, "x.b": None, "fun": 1}]
    with pytest.warns(jaxga.JaxgaWarning, match="column 'x.b', there is a variable that the space"):
        assert read(rows, {"a": (0, 1)}).fun.tolist() == [1]
    with pytest.warns(jaxga.JaxgaWarning, match="differ in 'args.0'"):
        read([{"args.0": scale, "x": 0, "fun": scale} for scale in (1, 2)], jaxga.Real(0, 1))
    with pytest.warns(jaxga.JaxgaWarning, match="differ in 'b', which"):
        read([{"id": b, "a": 0, "b": b, "note": "ab"[b], "fun": b} for b in (0, 1)], {"a": (0, 1)})
    assert read([{"x.a": 0, "fun": 2, "fun2": 3, "x_note": "new"}], {"a": (0, 1)}).fun == [2]
    with pytest.raises(ValueError, match=re.escape("no 'x.generation'")):
        read([{"generation": 0, "fun": 1}], {"generation": (0, 1)})


def test_optunas_table_as_it_is_and_from_its_file(tmp_path):
    frame = pandas.DataFrame(
        {
            "number": range(6),
            "value": [0.5, np.nan, 0.1, np.nan, np.nan, 0.75],
            "datetime_start": pandas.Timestamp(0),
            "params_heat": [30, 40, 50, 60, np.nan, 70],
            "params_salt": ["NaCl", "Süß", "NaCl", "NaCl", None, None],
            "params_stir": [True, False, True, True, None, False],
            "user_attrs_epochs": range(6),
            "user_attrs_host": "node",
            "state": ["COMPLETE", "FAIL", "PRUNED", "RUNNING", "FAIL", "COMPLETE"],
        }
    )
    frame.to_csv(tmp_path / "optuna.csv")
    headings = [(*name.split("_", 1), "")[:2] for name in frame]
    nested = frame.set_axis(pandas.MultiIndex.from_tuples(headings), axis=1)
    for given in (frame, nested, tmp_path / "optuna.csv"):
        trials = read(given, has_aux=True)
        assert (trials.x["heat"].tolist(), trials.x["salt"].tolist()) == ([30, 40, 70], [0, 1, 2])
        assert {name: leaf.tolist() for name, leaf in trials.aux.items()} == {
            "aux.epochs": [0, 1, 5]
        }
        np.testing.assert_array_equal(trials.fun, [0.5, np.nan, 0.75])
    with pytest.warns(jaxga.JaxgaWarning, match="row 1 left out.*none of Optuna's"):
        assert len(read(frame[:3].assign(state=["TrialState.COMPLETE", "done", None])).fun) == 2
    two = frame.rename(columns={"value": "values_0", "number": "values_1"})
    assert read(two, several=True).fun[-1].tolist() == [0.75, 5]


class Colour(enum.Enum):
    RED = 1


CHOICES = [
    *(
        None,
        "None",
        "NA",
        "nan",
        "",
        " ",
        " a",
        "a",
        "A",
        "'a",
        "''a",
        "=1+1",
        "-O2",
        "#N/A",
        "# a",
    ),
    *(1, "1", 1.0, "1.0", True, "True", "yes", 0, -0.5, "1,5", 1e-300, 2**53 + 1, float("inf")),
    *((1, 2), "(1, 2)", ("a", None), {"k": 1}, Colour.RED, fractions.Fraction(1, 3), np.mean, min),
    *("a,b", 'a"b', "a\nb", "a\r\nb", "a\n# b", "a;b", "é", "e\u0301", lambda: 0, lambda: 1),
]


@jaxga.operator
class Interval(jaxga.Variable):
    shape = (2,)

    def decode(self, genes):
        return jax.numpy.sort(genes)

    def encode(self, value):
        return value


def any_space(random):
    def choices():
        return [CHOICES[i] for i in random.permutation(len(CHOICES))[: random.integers(1, 12)]]

    return {
        "a b": jaxga.Real(-0.1, 0.1, (2, 2)),
        "A_b": jaxga.Real(1e-9, 1e9, log=True),
        "n": {"i": jaxga.Integer(-(2**20), 2**20), "step": jaxga.Real(0, 2, step=0.001)},
        "n.i": [jaxga.Bits(3), jaxga.Subset(5, 2), jaxga.Permutation(4)],
        'odd,\n"name"': jaxga.Categorical([0.1, 1e-3, 7], 2),
        "fun": jaxga.Categorical(choices(), 2),
        "c": [jaxga.Categorical(choices()) for _ in range(6)],
        "own": Interval(),
        "all": jaxga.Categorical(CHOICES, 4),
    }


@pytest.mark.parametrize("seed", range(6))
def test_whatever_jaxga_writes_it_reads_back(tmp_path, seed):
    random = np.random.default_rng(seed)
    with jax.enable_x64(seed % 2 == 1):
        space = as_space(any_space(random))

        def values(variable):
            if isinstance(variable, jaxga.Permutation):
                return random.random((60, 4)).argsort().astype(variable._dtype)
            unit = random.random((60, variable._extent)).round(random.integers(1, 9))
            return np.asarray(variable._from_unit(jax.numpy.asarray(unit))).reshape(
                60, *variable.shape
            )

        numbers = random.standard_cauchy((60, 3)).astype(jax.dtypes.canonicalize_dtype(float))
        numbers[:3, 0] = np.nan, np.inf, -np.inf
        aux = {"z": numbers[:, 1:] * 1j + 1, "ok": numbers[:, 1] > 0}
        counts = np.zeros(60, np.int32), np.ones(60, bool)
        made = Trials(space.map(values), numbers[:, :2], abs(numbers[:, 2]), aux, *counts)
        table = as_table(made, space, {}, 60)
        table.to_csv(tmp_path / "trials.csv")
        for given in (table, tmp_path / "trials.csv"):
            back = read(given, space, several=True, has_aux=True)
            assert_same(back._replace(aux=None), made._replace(aux=None))
            for name, leaf in aux.items():
                np.testing.assert_array_equal(back.aux[f"aux.{name}"], leaf)


def test_text_that_pandas_would_lose_survives_it_or_is_named(tmp_path):
    space, path = jaxga.Categorical(["None", None, "NA", "max"]), tmp_path / "trials.csv"
    table = jaxga.Table([{"x": choice, "fun": 0} for choice in space.choices], "")
    table.to_csv(path)
    for frame in (pandas.read_csv(path), table.to_pandas()):
        assert read(frame, space).x.tolist() == [0, 1, 2, 3]
    table.to_pandas().to_csv(path)
    assert read(path, space).x.tolist() == [0, 1, 2, 3]
    with pytest.warns(jaxga.JaxgaWarning, match="pass its path"):
        read(pandas.read_csv(path), space)


def test_a_cell_that_a_row_lacks_is_named(saved):
    with pytest.warns(jaxga.JaxgaWarning, match="no cell for 'fun' in row 2"):
        read(saved("a b fun\n1  0.5 \n"), {"a": (0, 1), "b": (0, 1)})


def test_a_bound_that_float32_rounded_outward_is_inside(x64):
    assert read([{"x": float(np.float32(0.1)), "fun": 0}], jaxga.Real(0, 0.1)).x == [0.1]


def test_a_table_without_rows_keeps_its_header(tmp_path):
    space, none = as_space({"a": (0, 1)}), np.zeros(0)
    table = as_table(Trials({"a": none}, none, none, None, none, none), space, {}, 0)
    table.to_csv(tmp_path / "trials.csv")
    header = ["x.a", "fun", "violation", "generation"]
    assert list(pandas.read_csv(tmp_path / "trials.csv")) == list(table.to_pandas()) == header
    assert read(tmp_path / "trials.csv", space) is None


def test_past_the_limits_nothing_is_read(saved):
    for given in (saved("x,fun\n" + "?,?\n" * 1_000_100), itertools.repeat({"x": 0, "fun": 0})):
        with pytest.raises(ValueError, match=f"limit of {sheet.MOST_ROWS:,} rows"):
            read(given, jaxga.Real(0, 1))
    os.truncate(path := saved(""), csv_files.MOST_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 500 MB"):
        read(path)
