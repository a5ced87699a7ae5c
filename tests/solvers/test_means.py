"""Means agree with exact answers, and the reported bias is honest."""

import numpy as np
import pytest

import qnoise as qn
from qnoise.errors import InputError, RunError
from qnoise.physics.noise.streams import Stream
from qnoise.reference import solve_reference
from qnoise.solvers.methods import SCHEMES, prepare_solver
from tests.reference.answers import NAMES, case

CONTINUOUS = {"hahn-echo", "kubo", "slow-ou-dimer", "spin-tumbling", "telegraph"}
BLOCH = {letter: f"{letter}0" for letter in "XYZ"}


def applies(method, name):
    white = name not in CONTINUOUS | {"ou-increment"}
    return {"sse": white, "rode": name in CONTINUOUS, "sle": True}[method]


def agrees(solver, answer, slack, trajectories=256):
    values = solver.sample(0, trajectories, 1).values
    stderr = values.std(axis=-1, ddof=1) / np.sqrt(trajectories)
    return bool(np.all(abs(values.mean(axis=-1) - answer) <= 5 * stderr + slack) and stderr.max() < 0.07)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("method", SCHEMES)
def test_each_case_passes_or_is_refused_with_a_method_that_fits(method, name):
    model, answer = case(name)
    if applies(method, name):
        solver = prepare_solver(model, Stream(1), method=method, tolerance=2e-3)
        assert solver.bias.largest <= 2e-3
        assert agrees(solver, answer, 2e-3)
    else:
        with pytest.raises(InputError) as refusal:
            prepare_solver(model, Stream(1), method=method)
        advice = str(refusal.value).split(". Use ")[1]
        assert all((other in advice) == applies(other, name) for other in SCHEMES)


def test_a_doubled_rate_fails():
    model, answer = case("haken-strobl")
    doubled = qn.Model(model.hamiltonian, qn.White("sites", rate=1), initial=0, times=model.times)
    assert not agrees(prepare_solver(doubled, Stream(1), method="sse"), answer, 2e-3)


def busy_qubit(noise, **more):
    """A drive, a pulse at an output time, a mixed state and a late start."""
    return qn.Model(
        "0.7*Z0",
        noise,
        drives=qn.Drive("Y0", "sin(2*t)"),
        pulses=qn.Pulse("X0 + Z0", time=1.0, angle=0.9),
        initial=np.array([[0.15, 0.1 - 0.2j], [0.1 + 0.2j, 0.85]]),
        start=0.25,
        times=[0.25, 1.0, 1.2, 2.0],
        observables=BLOCH,
        **more,
    )


MARKOV = {"noise": qn.White("X0", rate=0.2), "jumps": qn.Jump("lower0 + 0.3j*N0", rate=0.4)}
SMOOTH = {"noise": [qn.Static("X0", sigma=0.4), qn.OU("Z0", sigma=0.5, tau=2)]}
SPECTRUM = {"noise": qn.Spectrum("X0", density=[[0.5, 0.3], [0.6, 0.1]])}
RECORDED = {"noise": qn.Recorded("X0", paths=[[0, 1, 0], [0.7, -1, 2], [2, 0, -1]], subtract_mean=False)}
MIXTURE = {
    "noise": [
        qn.OUIncrement("lower0", rate=0.3, tau=0.5, complex=True),
        qn.Telegraph("Z0", sigma=0.7, tau=1),
    ],
    "jumps": qn.Jump("lower0", rate=0.4),
}


@pytest.mark.parametrize(
    ("physics", "options"),
    [
        *(
            (MARKOV, {"method": "sse", "scheme": s, "nonlinear": n})
            for s in SCHEMES["sse"]
            for n in (False, True)
        ),
        *((SMOOTH, {"method": "rode", "scheme": scheme}) for scheme in SCHEMES["rode"]),
        (SPECTRUM, {"method": "rode"}),
        (RECORDED, {"method": "rode"}),
        (MIXTURE, {"method": "sle"}),
        (MIXTURE, {"method": "sle", "monitor": 0.6}),
    ],
    ids=lambda value: " ".join(map(str, value.values())) if "method" in value else "",
)
def test_every_scheme_and_kind_of_noise_meets_the_reference(physics, options):
    model = busy_qubit(**physics)
    solver = prepare_solver(model, Stream(2), tolerance=5e-3, **options)
    assert solver.bias.largest <= 5e-3
    assert agrees(solver, solve_reference(model).values, 5e-3, 2048)


@pytest.mark.parametrize(
    ("method", "scheme", "step"),
    [("sse", "euler", 0.1), ("sse", "milstein", 0.1), ("sse", "rk2", 0.5), ("sle", "strang", 1)],
)
def test_the_exact_bias_is_what_sampling_finds(method, scheme, step):
    model = qn.Model("0.7*Z0 + Y0", **MARKOV, initial=["1"], times=[1, 2], observables=BLOCH)
    solver = prepare_solver(model, Stream(3), method=method, scheme=scheme, step=step)
    errors = solver.sample(0, 40_000, 1).values - solve_reference(model).values[..., None]
    stderr = errors.std(axis=-1) / 200
    assert solver.bias.method == "exact"
    assert np.all(abs(abs(errors.mean(axis=-1)) - solver.bias.values) < 5 * stderr)
    assert solver.bias.largest > 15 * stderr.max()


@pytest.mark.parametrize("scheme", ["euler", "magnus"])
def test_the_estimated_bias_bounds_the_true_one_closely(scheme):
    """Two recorded paths have an exact mean, so the true bias is known without scatter."""
    model = qn.Model("0.7*Z0", **RECORDED, initial=["1"], times=[1, 2], observables=BLOCH)
    solver = prepare_solver(model, Stream(3), method="rode", scheme=scheme)
    true = abs(solver.sample(0, 2, 1).values.mean(axis=-1) - solve_reference(model).values).max()
    assert solver.bias.largest / 3 < true <= solver.bias.largest <= 1e-3


def test_a_fast_spectral_line_is_resolved_although_long_steps_agree_with_each_other():
    line = qn.Spectrum("Z0", density=[[199.99, 6e4], [200.01, 6e4]])
    model = qn.Model("X0", line, initial=["1"], times=[2.0])
    resolved = prepare_solver(model, Stream(0), method="rode", scheme="magnus")
    assert resolved.step < np.pi / 200
    fine = resolved.sample(0, 2000, 1).values
    assert abs(fine.mean() - np.cos(2) ** 2) > 0.02, "the line weakens the coupling"
    slack = 2e-3 + 5 * fine.std() / np.sqrt(2000)
    assert agrees(prepare_solver(model, Stream(0), method="rode"), fine.mean(), slack, 2000)


def test_sparse_operators_give_what_dense_ones_give(monkeypatch):
    model = busy_qubit([qn.OU("X0", sigma=1, tau=1), qn.Static("Z0", sigma=1)])
    runs = [{"method": "rode"}, {"method": "rode", "scheme": "rk4"}, {"method": "sle"}]
    dense = [prepare_solver(model, Stream(0), step=0.2, **run).sample(0, 4, 1).values for run in runs]
    monkeypatch.setattr("qnoise.solvers.maps._LARGEST_DENSE", 0)
    sparse = [prepare_solver(model, Stream(0), step=0.2, **run).sample(0, 4, 1).values for run in runs]
    np.testing.assert_allclose(sparse, dense, atol=1e-12)


@pytest.mark.parametrize("method", SCHEMES)
def test_a_trajectory_does_not_depend_on_its_chunk_and_an_energy_offset_costs_nothing(method):
    noise = qn.OU("P0", sigma=1, tau=1) if method == "rode" else qn.White("P0", rate=1)
    plain, offset = (
        prepare_solver(
            qn.Model([[shift, 1], [1, shift + 1]], noise, initial=0, times=[1]), Stream(4), method=method
        )
        for shift in (0, 64)
    )
    np.testing.assert_allclose(
        offset.sample(5, 3, 1).values, plain.sample(0, 9, 1).values[..., 5:8], atol=1e-12
    )


@pytest.mark.parametrize("method", SCHEMES)
@pytest.mark.parametrize("times", [[0.0], [0.0, 1.0]])
def test_no_noise_and_no_time_are_fine(method, times):
    solver = prepare_solver(qn.Model("X0", initial=["0"], times=times), Stream(0), method=method)
    np.testing.assert_allclose(solver.sample(0, 2, 1).values[:, 0, 1], np.sin(times) ** 2, atol=1e-3)


def test_impossible_runs_are_refused():
    fast = qn.Model("300*X0", initial=["0"], times=[10])
    with pytest.raises(InputError, match=r"more than the 1,000,000 steps.*300.X0.*default scheme"):
        prepare_solver(fast, Stream(0), method="sse", scheme="euler")
    with pytest.raises(RunError, match="diverged"):
        prepare_solver(fast, Stream(0), method="rode", scheme="euler", step=0.02).sample(0, 1, 1)
    large = qn.Model(" + ".join(f"X{qubit}" for qubit in range(60)), initial=["0"] * 60, times=[1])
    with pytest.raises(InputError, match=r"at most 512 basis states.*sse"):
        prepare_solver(large, Stream(0), method="sle")
