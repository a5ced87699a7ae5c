"""Every case with a known answer, through the command line."""

import numpy as np
import pytest

from tests.command import CASES, command

STEP_BIAS = 2e-3


def curves(result, key):
    return {name: np.array(each[key]) for name, each in result["observables"].items()}


@pytest.mark.parametrize("case", sorted(CASES.glob("*.toml")), ids=lambda path: path.stem)
def test_case(case):
    answer = np.genfromtxt(case.with_suffix(".csv"), delimiter=",", names=True)
    native = command("run", case, backend="native", seed=1, trajectories=1000, keep=4, json=True).json
    np.testing.assert_allclose(native["times"], answer["t"], rtol=1e-6)
    mean, stderr = curves(native, "mean"), curves(native, "stderr")
    for name in answer.dtype.names[1:]:
        assert np.all(np.abs(mean[name] - answer[name]) <= 5 * stderr[name] + STEP_BIAS)
        assert stderr[name].max() < 0.04
    assert native["verdict"]["agrees"]

    # Aer is too slow for a sharp statistical test, so it must give the very same trajectories.
    aer = command("run", case, "--no-reference", seed=1, trajectories=4, json=True).json
    for name, trajectories in curves(native, "samples").items():
        np.testing.assert_allclose(curves(aer, "samples")[name], trajectories, atol=1e-9)
