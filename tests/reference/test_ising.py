"""The closed form for Ising models of any width, against the master equation and a product of cosines."""

import numpy as np
import pytest

import qnoise as qn
from qnoise.reference import solve_reference
from qnoise.reference.evolution import Budget
from qnoise.reference.ising import ising_mean


def test_it_is_the_master_equations_mean():
    model = qn.Model(
        "0.7*Z0 + Z0 Z1 - 0.4*Z1 Z2 Z3 + 0.3*Z0 Z3 + 2",
        [qn.White("Z0 + 0.5*Z1 Z2", rate=0.3), qn.OU("N1 - N3", sigma=0.6, tau=0.5)],
        initial=["+", "+i", "1", "-"],
        times=[0, 0.4, 1.3],
        observables={"one": "Y0", "two": "X0 Y1 - 0.5*X3 + 1", "mixed": "Y1 Z2 + N2", "all": "X0 X1 Z2 X3"},
    )
    exact = solve_reference(model, "hierarchy").values
    assert np.ptp(exact, axis=0).min() > 0.01
    assert ising_mean(model, Budget(1e9, 1e6)) == pytest.approx(exact, abs=1e-5)


def test_long_range_couplings_are_solved_exactly():
    times = np.linspace(0, 1, 4)
    model = qn.Model(
        "sum(Z[i] Z[j] / (j - i)**1.5 for j in range(16) for i in range(j))",
        qn.White("Z[k] for k in range(16)", rate=0.1),
        initial=["+"] * 16,
        times=times,
        observables={"x": "X7"},
    )
    couplings = abs(np.delete(np.arange(16.0), 7) - 7) ** -1.5
    found = solve_reference(model)
    assert (found.method, found.accuracy) == ("cumulant", 0)
    assert found.values[:, 0] == pytest.approx(
        np.cos(2 * np.outer(times, couplings)).prod(1) * np.exp(-0.2 * times)
    )
