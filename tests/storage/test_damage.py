import dataclasses
import io
import json
import random
import re
import shutil
import zipfile

import fuzzing
import numpy as np
import pytest
import saved_format_2
from support import ROOT, output_of, start_python

import jaxga
from jaxga._core import limits
from jaxga._storage import archive

SAVED = ROOT / "tests" / "formats" / "2" / "result.npz"


def test_any_changed_byte_is_refused_by_name(tmp_path):
    whole, path = SAVED.read_bytes(), tmp_path / "changed.npz"
    for at in [*range(0, len(whole), 37), *range(len(whole) - 60, len(whole))]:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        with pytest.raises(ValueError, match=re.escape(str(path))):
            jaxga.load(path)


def packed(path, header, **members):
    np.savez_compressed(path, jaxga=np.frombuffer(header.encode(), np.uint8))
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.npy", content)
    return path


def test_sizes_and_nesting_are_checked_before_anything_is_allocated(tmp_path, monkeypatch):
    path, header = tmp_path / "bomb.npz", json.dumps({"format": 2, "content": {"array": "a"}})
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(lie := io.BytesIO(), claim)
    with pytest.raises(ValueError, match="does not hold the array that it announces"):
        jaxga.load(packed(path, header, a=lie.getvalue()))
    with pytest.raises(ValueError, match="nested more than 200 deep"):
        jaxga.load(packed(path, "[" * 10**6))
    monkeypatch.setattr(limits, "memory_bytes", lambda: 10**6)
    with pytest.raises(ValueError, match=r"bomb\.npz is too large to load"):
        jaxga.load(packed(path, header, a=bytes(10**7)))
    assert path.stat().st_size < 10**5


@pytest.mark.parametrize("change", [lambda a: a[..., None], lambda a: a.astype(str)])
@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("1/study.npz", "nit"),
        ("1/study.npz", "history/mean"),
        ("2/state.npz", "nfev"),
        ("2/fronts.npz", "studies/0/status"),
        ("2/fronts.npz", "studies/1/feasible"),
    ],
)
def test_an_array_of_another_shape_or_type_is_refused(file, name, change, tmp_path):
    with np.load(fuzzing.FORMATS / file) as arrays:
        np.savez(path := tmp_path / "forged.npz", **{**arrays, name: change(arrays[name])})
    with pytest.raises(ValueError, match="does not fit the rest"):
        jaxga.load(path)


def test_settings_that_are_no_dict_are_refused(tmp_path):
    dataclasses.replace(jaxga.load(SAVED), settings="text").save(path := tmp_path / "forged.npz")
    with pytest.raises(ValueError, match="its settings make no sense"):
        jaxga.load(path)


@pytest.mark.parametrize("attempt", [fuzzing.try_load, fuzzing.try_value])
def test_a_seeded_sample_of_the_fuzzing(attempt, tmp_path):
    assert {attempt(random.Random(number), tmp_path) for number in range(150)} == {
        "read",
        "refused",
    }


@pytest.mark.slow
def test_a_sample_of_damaged_checkpoints_under_the_caps():
    paths = f"{ROOT / 'scripts'}:{ROOT / 'tests'}"
    process = start_python(
        "-m", "fuzzing", "--readers", "checkpoint", "--inputs", 400, PYTHONPATH=paths
    )
    assert "20 inputs" in output_of(process)


def test_a_checkpoint_that_lost_the_structure_of_its_aux_is_refused_by_name(tmp_path):
    folder = shutil.copytree(fuzzing.FORMATS / "2" / "checkpoint", tmp_path / "job")
    state = archive.load(folder / "state-000000.npz")
    del state["structure of aux"]
    archive.save(folder / "state-000000.npz", state)
    with pytest.raises(ValueError, match=re.escape(str(folder))):
        saved_format_2.run(folder, 3)
