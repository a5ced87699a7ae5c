import math

import pytest

import qnoise as qn
from qnoise.sampling import backends, forecast
from qnoise.sampling.progress import Progress
from qnoise.simulators.aer import engine as aer
from tests.command import FIXED, command, dimer

MANY = 200_000


@pytest.mark.parametrize(
    ("options", "backend"),
    [({"trajectories": 20}, "aer"), ({"trajectories": MANY}, "native"), ({"target_error": 3e-4}, "native")],
)
def test_a_run_its_estimate_and_its_replay_take_the_same_backend(options, backend):
    outcome = command("run", "haken-strobl", json=True, **FIXED, **options)
    assert outcome.json["settings"]["backend"] == backend
    assert ("Running on the native engine" in outcome.err) == (backend == "native")
    assert qn.estimate("haken-strobl", **FIXED, **options)["backend"] == backend
    assert qn.run("haken-strobl", **outcome.json["settings"]).to_dict() == outcome.json


@pytest.mark.parametrize("asked", [{"backend": "aer"}, {"aer_method": "auto"}, {"bond_dimension": 4}])
def test_aer_stays_if_it_is_asked_for(asked):
    assert qn.estimate("haken-strobl", trajectories=MANY, **FIXED, **asked)["backend"] == "aer"


def test_the_backend_that_can_hold_a_program_gets_it(monkeypatch):
    monkeypatch.setattr(aer, "MAX_GATES", 1)
    assert qn.run(dimer(), trajectories=20, **FIXED).settings["backend"] == "native"
    monkeypatch.setattr(backends, "forecast", lambda _: math.inf)
    with pytest.raises(qn.InputError, match="too many gates for Aer and too much memory"):
        qn.run(dimer(), trajectories=20, **FIXED)
    monkeypatch.setattr(aer, "MAX_GATES", 10**6)
    assert qn.estimate("haken-strobl", trajectories=MANY, **FIXED)["backend"] == "aer"


def test_an_extended_run_keeps_its_backend(tmp_path, monkeypatch):
    qn.run(dimer(), trajectories=20, out=tmp_path, **FIXED)
    monkeypatch.setattr(backends, "_AER_PATIENCE", 0)
    monkeypatch.setattr(backends, "_NATIVE_START", 0)
    assert qn.run(dimer(), trajectories=40, **FIXED).settings["backend"] == "native"
    assert qn.resume(tmp_path, trajectories=40).settings["backend"] == "aer"


def test_each_point_of_a_sweep_chooses_also_after_an_interruption(tmp_path, monkeypatch):
    def update(_, done, total):
        if (done, total) == (1, 2):
            raise KeyboardInterrupt

    values = {"trajectories": [20, MANY]}
    whole = qn.sweep("haken-strobl", values, seed=1, **FIXED)
    assert [each.settings["backend"] for each in whole.results] == ["aer", "native"]
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Progress, "update", update)
        qn.sweep("haken-strobl", values, seed=1, out=tmp_path, **FIXED)
    assert qn.resume(tmp_path).to_dict() == whole.to_dict()


def test_a_long_run_forecasts_its_time_and_names_cheaper_routes(monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "update", stop)
    long = command("run", "haken-strobl", backend="aer", trajectories=10**8, **FIXED).err
    assert all(each in long for each in ("Forecast", "--backend native", "qnoise reference"))
    assert "Forecast" not in command("run", "haken-strobl", trajectories=20, **FIXED).err
    monkeypatch.setattr(forecast, "_LONG_SECONDS", 0)
    fast = command("run", "haken-strobl", backend="native", **FIXED).err
    assert "Forecast" in fast and "--backend" not in fast and "qnoise reference" not in fast


def test_foreseeable_refusals_come_before_the_step_search(monkeypatch):
    monkeypatch.setattr("qnoise.sampling.experiment.compile_model", None)
    with pytest.raises(qn.InputError, match="statevector of 40 qubits"):
        qn.run(qn.Model("X0*X39", initial=["0"] * 40, times=[1]), aer_method="statevector")
    assert "no output time" in command("draw", "haken-strobl", time=0.123).err
