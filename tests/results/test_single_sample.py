"""One independent sample has an error bar only if the engine draws nothing."""

import re

import numpy as np
import pytest

import qnoise as qn
from tests.command import table

pytestmark = pytest.mark.filterwarnings("ignore::qnoise.QnoiseWarning")
RANDOM = [{"method": "sse"}, {"method": "sse", "nonlinear": True}, {"method": "sle", "monitor": 1}]
ONE_SAMPLE = [{"trajectories": 1}, {"trajectories": 64, "sampling": "sobol", "sobol_points": 64}]


def decaying(qubits=1):
    chain = f"sum(X[k] X[k+1] for k in range({qubits - 1})) + sum(0.3*X[k] for k in range({qubits}))"
    jumps = qn.Jump(f"lower[k] for k in range({qubits})", rate=1)
    return qn.Model(chain, jumps=jumps, initial=["1"] * qubits, times=[0, 0.5, 1], observables={"n": "N0"})


@pytest.mark.parametrize("sample", ONE_SAMPLE)
@pytest.mark.parametrize("method", RANDOM)
def test_one_sample_of_unravelled_jumps_has_no_verdict(method, sample):
    result = qn.run(decaying(), seed=1, step=0.01, **method, **sample)
    assert result.verdict is None and np.isnan(result.stderr["n"]).all()


def test_the_advised_number_of_trajectories_gives_a_verdict():
    settings = {"seed": 1, "step": 0.01, **RANDOM[1], **ONE_SAMPLE[1]}
    (note,) = qn.run(decaying(), **settings).notes
    advised = int(re.search(r"at least (\d+)", note)[1])
    result = qn.run(decaying(), **settings | {"trajectories": advised})
    assert result.verdict.agrees and not result.notes


@pytest.mark.parametrize("engine", [{"method": "sle"}, {"backend": "native"}, {"backend": "aer"}])
def test_one_trajectory_of_a_density_matrix_is_exact(engine):
    result = qn.run(decaying(), trajectories=1, **engine)
    assert result.verdict.agrees and not table(result.stderr).any() and not result.notes


@pytest.mark.parametrize("backend", ["native", "aer"])
def test_sampled_jumps_are_random_and_take_no_sobol_points(backend):
    settings = {"step": 0.5, "sampling": "sobol", "sobol_points": 2, "reference": False}
    result = qn.run(decaying(13), backend=backend, trajectories=2, **settings)
    assert np.isnan(result.stderr["n"]).all()
    assert ["jumps" in note for note in result.notes if "--sampling sobol" in note] == [True]


@pytest.mark.parametrize("noise", [[], [qn.White("Z0", 1)]])
def test_counts_of_one_trajectory_have_an_error_bar_only_without_noise(noise, tmp_path):
    model = qn.Model("X0", noise, initial=["0"], times=[1])
    qn.export(model, tmp_path / "out", trajectories=1, step=0.5)
    result = qn.collect(tmp_path / "out", [{"0": 30, "1": 70}])
    assert (result.verdict is None) == np.isnan(result.stderr["N0"]).all() == bool(noise)
