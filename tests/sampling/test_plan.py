"""A run folder goes on with the steps that it began with, whatever the search would choose now."""

import inspect
import json
import shutil
import zipfile

import numpy as np
import pytest

import qnoise as qn
from qnoise.accuracy.search import StepSearch
from qnoise.sampling.plan import _schema
from tests.command import ROOT, command, dimer, table

STORED_PLANS = sorted((ROOT / "tests" / "stored").glob("plan-*/*"))
RUNS = {
    "circuits": {"backend": "native"},
    "few gates": {"optimize": "gates", "encoding": "one-hot"},
    "flips": {"backend": "native", "formula": "flips"},
    "solver": {"method": "sse"},
}


@pytest.fixture
def first_release(tmp_path, monkeypatch):
    """Its folders, while the search picks other steps than it did then."""
    monkeypatch.setattr("qnoise.accuracy.goal.DEFAULT_TOLERANCE", 3e-4)
    return lambda name: shutil.copytree(ROOT / "tests" / "stored" / "searched-1" / name, tmp_path / name)


@pytest.mark.parametrize("options", RUNS.values(), ids=RUNS)
def test_a_folder_needs_no_search_to_go_on(options, tmp_path, monkeypatch):
    hamiltonian = np.diag([1e4, 1e4, 1e4 + 1, 0]) + np.diag([1, 1, 0], 1) + np.diag([1, 1, 0], -1)
    parts = {"jumps": qn.Jump("|3><2|", rate=0.2), "pulses": qn.Pulse("P0", time=0.3, angle=1)}
    initial = {"weights": [0.7, 0.3, 0, 0]}
    model = qn.Model(
        hamiltonian,
        qn.White("sites", rate=1),
        initial=initial,
        times=[0.5, 1],
        units={"energy": "rad/ps", "time": "ps"},
        **parts,
    )
    options = {"seed": 1, "tolerance": 0.01, **options}
    longer = qn.run(model, trajectories=40, **options)
    qn.run(model, trajectories=20, out=tmp_path, **options)
    monkeypatch.setattr(StepSearch, "choice", None)
    assert qn.resume(tmp_path, trajectories=40).to_dict() == longer.to_dict()


@pytest.mark.parametrize("name", ["circuit", "solver"])
def test_a_first_release_folder_extends_with_its_recorded_step(name, first_release):
    folder = first_release(name)
    before = qn.Result.load(folder)
    fresh = qn.run(qn.Model.from_dict(before.model), **before.settings)
    assert np.abs(fresh.samples[next(iter(fresh.samples))] - next(iter(before.samples.values()))).max() > 1e-4

    after = qn.resume(folder, trajectories=50)
    assert after.trajectories == 50 and not any("trajectory 0" in note for note in after.notes)
    for observable, trajectories in before.samples.items():
        np.testing.assert_allclose(after.samples[observable], trajectories, atol=1e-9)
    assert qn.resume(folder, trajectories=60).details == after.details


def test_circuits_that_cannot_be_rebuilt_start_again_and_keep_the_old_result(first_release):
    folder = first_release("gates")
    before = qn.Result.load(folder)
    with pytest.warns(qn.QnoiseWarning, match="again from trajectory 0.*earlier-1"):
        after = qn.resume(folder, trajectories=50)
    fresh = qn.run(qn.Model.from_dict(after.model), **after.settings)
    np.testing.assert_array_equal(table(after.mean), table(fresh.mean))
    assert qn.Result.load(folder / "earlier-1").to_dict() == before.to_dict()


def test_a_damaged_plan_is_named_and_can_be_done_without(tmp_path):
    qn.run(dimer(), backend="native", seed=1, trajectories=20, out=tmp_path)
    plan = tmp_path / "plan.zip"
    plan.write_bytes(plan.read_bytes()[:-30])
    assert "plan.zip is damaged" in command("resume", tmp_path, trajectories=40).err
    plan.unlink()
    straight = qn.run(dimer(), backend="native", seed=1, trajectories=40)
    np.testing.assert_allclose(
        table(qn.resume(tmp_path, trajectories=40).mean), table(straight.mean), atol=1e-10
    )


def test_a_plan_can_name_only_plain_records(tmp_path):
    qn.run(dimer(), backend="native", trajectories=20, out=tmp_path)
    record = {"format": 1, "model": dimer().fingerprint, "objects": [["Path", {}]]}
    with zipfile.ZipFile(tmp_path / "plan.zip", "w") as archive:
        archive.writestr("plan.json", json.dumps(record))
    assert "plan.zip is damaged" in command("resume", tmp_path, trajectories=40).err


def _names_in(plain):
    """Of the objects in a plan.json, and of the named tuples within them."""
    if isinstance(plain, dict) and "model" not in plain:
        yield from (key for key in plain if key[0].isupper())
        plain = list(plain.values())
    for each in plain if isinstance(plain, list) else ():
        yield from _names_in(each)


def test_the_samples_hold_every_stored_class_with_every_field():
    found = {}
    for path in STORED_PLANS:
        objects = json.loads(zipfile.ZipFile(path / "plan.zip").read("plan.json"))["objects"]
        found |= {name: set(fields) for name, fields in objects} | dict.fromkeys(_names_in(objects))
    schema = {name: stored for name, stored in _schema().items() if name[0].isupper()}
    assert found.keys() == schema.keys()
    for name, (make, attributes) in schema.items():
        assert set(attributes.values()) == set(inspect.signature(make).parameters), name
        assert (found[name] or set()) <= attributes.keys(), name


@pytest.mark.parametrize("path", STORED_PLANS, ids=lambda path: path.name)
def test_a_stored_plan_still_gives_its_trajectories(path, tmp_path, monkeypatch):
    folder = shutil.copytree(path, tmp_path / path.name)
    before = qn.Result.load(folder)
    monkeypatch.setattr(StepSearch, "choice", None)
    after = qn.resume(folder, trajectories=30)
    assert after.trajectories == 30 and after.details == before.details
    for observable, trajectories in before.samples.items():
        np.testing.assert_allclose(after.samples[observable], trajectories, atol=1e-9)


def test_a_bath_of_an_earlier_plan_says_that_its_error_was_not_measured(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "plan-1" / "bath", tmp_path / "bath")
    assert "(estimated)" in repr(qn.Result.load(folder))
    with pytest.warns(qn.QnoiseWarning, match="not measured, because an earlier qnoise made it"):
        assert qn.resume(folder, trajectories=30).bath_error is None
