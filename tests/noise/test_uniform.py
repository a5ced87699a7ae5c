"""Box disorder."""

import numpy as np
import pytest
from scipy.stats import kstest

import qnoise as qn

QUICK = {"progress": False, "seed": 2, "workers": 1}


def detuned(times):
    """A Rabi oscillation with a detuning from [−3, 3], by quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    rabi = np.hypot(1, 3 * nodes)
    return np.sin(np.outer(times, rabi) / 2) ** 2 / rabi**2 @ weights / 2


def test_one_draw_from_the_box_for_each_trajectory():
    model = qn.Model("X0", qn.Uniform("Z0", 3), initial=["0"], times=[1, 2])
    values = qn.noise_paths(model, trajectories=5000, seed=1).values[:, 0]
    assert not np.ptp(values, axis=1).any() and abs(values).max() < 3
    assert kstest(values[:, 0], "uniform", (-3, 6)).pvalue > 1e-3


@pytest.mark.parametrize(
    "settings",
    [
        {"backend": "native"},
        {"backend": "native", "sampling": "sobol"},
        {"method": "rode"},
        {"method": "sle"},
    ],
    ids=str,
)
def test_a_file_runs_and_has_an_exact_reference(settings, tmp_path):
    (tmp_path / "box.toml").write_text(
        '[system]\nqubits = 1\nhamiltonian = "X0/2"\ninitial = ["0"]\n[time]\nstop = 4\npoints = 5\n'
        '[[noise]]\nkind = "uniform"\noperator = "Z0/2"\nhalf_width = 3\n'
    )
    qn.run(tmp_path / "box.toml", trajectories=2048, out=tmp_path / "run", **settings, **QUICK)
    result = qn.resume(tmp_path / "run", trajectories=4096, progress=False, workers=1)
    np.testing.assert_allclose(result.reference["N0"], detuned(result.times), atol=1e-6)
    assert result.verdict.agrees


def test_the_tensor_network_takes_it_for_what_it_is():
    hamiltonian = "X0/2 + X1/2 + X2/2"
    model = qn.Model(hamiltonian, qn.Uniform("Z0/2", 3), initial=["0"] * 3, times=[1, 2, 3])
    np.testing.assert_allclose(qn.solve(model, "tensor-network").mean["N0"], detuned(model.times), atol=2e-3)


def test_what_holds_only_for_gaussian_noise_is_refused():
    with pytest.raises(qn.InputError, match="not Gaussian"):
        qn.Model("X0", qn.Uniform(["Z0", "Z1"], 1, correlation=np.eye(2)), initial=["0"] * 2, times=[1])
    with pytest.raises(qn.InputError, match="uniform noise"):
        qn.solve(qn.Model("0", qn.Uniform("Z0", 1), initial=["+"], times=[1]), "cumulant")
