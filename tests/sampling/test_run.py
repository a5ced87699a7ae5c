import tracemalloc

import numpy as np
import pytest

import qnoise as qn
from qnoise import reference
from tests.command import FIXED, QUICK, command, dimer, table


@pytest.mark.parametrize(
    "options", [{"shots": 10}, {"backend": "native", "sampling": "sobol"}, {"method": "sse"}]
)
def test_a_result_replays_from_what_it_records(options):
    first, second = (qn.run(dimer(), trajectories=50, **options) for _ in range(2))
    assert first.settings["seed"] != second.settings["seed"]
    assert not np.array_equal(table(first.mean), table(second.mean))
    stored = first.to_dict()
    assert qn.run(qn.Model.from_dict(stored["model"]), **stored["settings"]).to_dict() == stored


def test_single_trajectories_are_those_that_were_averaged():
    result = qn.run(dimer(), trajectories=40, keep=40, **QUICK)
    assert result.samples["P1"].shape == (40, 3)
    np.testing.assert_allclose(result.samples["P1"].mean(axis=0), result.mean["P1"], atol=1e-14)
    assert qn.run(dimer(), keep=0, **QUICK).samples is None


@pytest.mark.parametrize(
    "method", [{"backend": "native"}, {"method": "sle"}, {"backend": "native", "sampling": "sobol"}]
)
def test_noise_paths_are_those_that_the_trajectories_felt(method):
    noise = [qn.OU("0.5*Z0", sigma=1, tau=2), qn.White("Z0", rate=0.1)]
    model = qn.Model("0", noise, initial=["+"], times=[0.7, 2], observables={"y": "Y0"})
    result = qn.run(model, trajectories=64, keep=64, step=0.1, seed=1, **method)
    times, integrals, values = qn.noise_paths(model, **result.settings)
    phase = integrals[:, 0].sum(axis=1) + 2 * integrals[:, 1].sum(axis=1)
    np.testing.assert_allclose(result.samples["y"][:, -1], np.sin(phase), atol=1e-9)
    assert np.isnan(values[:, 1]).all() and set(model.times) <= set(times)


def test_path_values_belong_to_their_integrals():
    times, integrals, values = qn.noise_paths(
        "spin-tumbling", step=0.01, method="rode", trajectories=5, seed=1
    )
    # The trapezoid rule leaves a standard deviation of σ·step·√(span / 6τ) = 0.005.
    np.testing.assert_allclose(np.trapezoid(values, times), integrals.sum(axis=-1), atol=0.025)
    assert values.shape == (5, 3, 501) and integrals.sum(axis=-1).std() > 0.5


def test_a_target_error_is_met_without_much_waste_and_says_so():
    result = qn.run("haken-strobl", target_error=1e-3, **QUICK)
    assert 0.8e-3 < table(result.stderr).max() <= 1e-3
    assert result.details["stopped"] == "target-error" and "below 0.001" in repr(result)


def test_a_target_error_never_stops_on_a_tiny_sample():
    assert qn.run(dimer(), target_error=0.5, seed=1, **FIXED).trajectories >= 256
    # Its first few hundred shots are all alike, which must not pass for certainty.
    rare = qn.Model("0.02*X0", initial=["0"], times=[1])
    assert qn.run(rare, target_error=1e-4, shots=1, seed=1, backend="native").trajectories >= 10_000


def test_a_target_error_has_a_cap():
    with pytest.warns(qn.QnoiseWarning, match="cap of 500 trajectories"):
        result = qn.run(dimer(), target_error=1e-4, trajectories=500, **QUICK)
    assert (result.trajectories, result.details["stopped"]) == (500, "cap")


def test_one_trajectory_claims_no_error_bar():
    outcome = command("run", "haken-strobl", trajectories=1, json=True, **QUICK)
    assert set(outcome.json["observables"]["P0"]["stderr"]) == {None}
    assert outcome.json["verdict"] is None and "unknown" in outcome.err


def test_a_run_without_a_reference_finishes_and_says_why(monkeypatch):
    def too_large(*_, **__):
        raise reference.ReferenceUnavailable("It is too large.")

    monkeypatch.setattr("qnoise.results.build.solve_reference", too_large)
    outcome = command("run", "haken-strobl", method="sse", step=0.1, trajectories=20, json=True)
    assert outcome.json["reference"] is None and outcome.json["observables"]["P0"]["reference"] is None
    assert "It is too large." in outcome.err
    assert qn.run(dimer(), method="sse", step=0.1, reference=False).notes == ()


def test_memory_does_not_grow_with_trajectories():
    def peak(trajectories):
        tracemalloc.start()
        qn.run("haken-strobl", trajectories=trajectories, **QUICK)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(100)
    assert peak(300_000) < 1.2 * peak(30_000)
