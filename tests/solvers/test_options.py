"""The weights of the linear equation, and what the Liouville equation can add."""

import numpy as np
import pytest
import qutip

import qnoise as qn
from qnoise.errors import InputError, QnoiseWarning
from qnoise.physics.noise.streams import Stream
from qnoise.reference import solve_reference
from qnoise.solvers.methods import prepare_solver

BLOCH = {letter: f"{letter}0" for letter in "XYZ"}
LOWER = np.array([[0, 1], [0, 0.3j]])


def qubit(noise=(), hamiltonian="0.4*Z0 + X0", **more):
    return qn.Model(hamiltonian, noise, **{"initial": ["+"], "times": [0.5, 2], "observables": BLOCH, **more})


def sample(model, count, **options):
    return prepare_solver(model, Stream(1), **{"method": "sle", **options}).sample(0, count, 1)


def test_the_linear_equation_reports_its_mean_norm():
    result = qn.run("spontaneous-emission", method="sse", seed=1, trajectories=2000)
    norm, squared = result.averages["norm"], result.averages["norm_squared"]
    assert squared[-1] > 1.5  # single trajectories are far from normalised
    assert np.all(abs(norm - 1) <= 5 * np.sqrt((squared - norm**2) / 2000) + 1e-3)
    assert result.notes == ()


def test_long_times_warn_of_few_carrying_the_weight_and_the_nonlinear_form_mends_it():
    model = qubit(jumps=qn.Jump("Z0", rate=1), times=[5.0])
    with pytest.warns(QnoiseWarning, match="carry the weight.*nonlinear"):
        qn.run(model, method="sse", seed=1, tolerance=0.01)
    result = qn.run(model, method="sse", nonlinear=True, seed=1, tolerance=0.01)
    assert result.verdict.agrees
    np.testing.assert_allclose(sum(result.samples[name] ** 2 for name in BLOCH), 1)


def test_milstein_states_its_order_for_noise_that_does_not_commute():
    def notes(operators):
        model = qubit(qn.White(operators, rate=1))
        return prepare_solver(model, Stream(0), method="sse", scheme="milstein", step=0.1).plan.notes

    assert "order 1/2" in notes(["X0", "Z0"])[0]
    assert notes(["Z0", "N0"]) == ()


def test_monitoring_purifies_as_much_as_qutips_homodyne_solver_says():
    model = qubit(hamiltonian="0.4*X0", jumps=qn.Jump("Z0", rate=0.5), initial=np.eye(2) / 2, times=[0.5])
    ours = sample(model, 2000, monitor=0.6, tolerance=0.01, step=0.01).values[0, 2] ** 2
    z, options = 0.5**0.5 * qutip.sigmaz(), {"dt": 0.01, "keep_runs_results": True, "progress_bar": ""}
    operators = {"c_ops": [0.4**0.5 * z], "sc_ops": [0.6**0.5 * z], "e_ops": [qutip.sigmaz()]}
    runs = qutip.smesolve(
        0.4 * qutip.sigmax(), qutip.qeye(2) / 2, [0, 0.5], **operators, ntraj=400, seeds=1, options=options
    )
    theirs = np.real(runs.runs_expect[0])[:, -1] ** 2
    assert abs(ours.mean() - theirs.mean()) < 5 * np.sqrt(ours.var() / 2000 + theirs.var() / 400) < 0.1


def test_a_redfield_dissipator_acts_on_each_trajectory():
    model = qubit([qn.White("Y0", rate=0.2), qn.OU("X0 + Z0", sigma=0.8, tau=0.4)])
    expected = solve_reference(model, "redfield").values
    np.testing.assert_allclose(sample(model, 1, redfield=[0, 1]).values[..., 0], expected, atol=1e-7)
    values = sample(model, 4000, redfield=[1]).values
    assert np.all(abs(values.mean(axis=-1) - expected) < 5 * values.std(axis=-1) / np.sqrt(4000) + 1e-3)
    assert values.std(axis=-1).max() > 0.05


def dissipator(rho):
    damping = LOWER.conj().T @ LOWER
    return LOWER @ rho @ LOWER.conj().T - (damping @ rho + rho @ damping) / 2


@pytest.mark.parametrize("form", ["function", "qobj", "matrix"])
def test_a_users_superoperator_equals_the_same_term_as_a_jump(form):
    qobj = qutip.lindblad_dissipator(qutip.Qobj(LOWER))
    superoperator = {"function": dissipator, "qobj": qobj, "matrix": qobj.full()}[form]
    noise = qn.OU("Z0", sigma=1, tau=1)
    expected = sample(qubit(noise, jumps=qn.Jump(LOWER, rate=1)), 3, step=0.1).values
    found = sample(qubit(noise), 3, step=0.1, superoperator=superoperator).values
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_partial_trace_keeps_the_right_factors_in_the_right_order():
    hamiltonian, labels = "X0 Y1 + 0.7*Z1 X2 + 0.3*Y2 + 0.5*Z0", ["0", "+", "1"]
    model = qn.Model(hamiltonian, qn.OU("Z1", 1, 1), initial=labels, times=[1], observables={"o": "Y0 X2"})
    found = sample(model, 3, keep=[2, 0], step=0.1)
    reduced = found.averages["reduced_density_matrix"]
    observable = np.kron(qutip.sigmax().full(), qutip.sigmay().full())
    np.testing.assert_allclose(np.einsum("ab,tban->tn", observable, reduced), found.values[:, 0], atol=1e-12)
    assert abs(found.values).min() > 0.01

    state = qutip.rand_dm([2, 3], seed=1)
    levels = qn.Model(np.zeros((6, 6)), initial=state.full(), times=[1], levels=6)
    reduced = sample(levels, 1, keep=[1], dims=[2, 3]).averages["reduced_density_matrix"]
    np.testing.assert_allclose(reduced[0, ..., 0], state.ptrace(1).full(), atol=1e-12)


def test_the_tolerance_covers_the_reduced_density_matrix():
    model = qubit(qn.White("Z0", rate=1), observables={"trace": "1"})
    plain, reduced = (prepare_solver(model, Stream(0), method="sle", keep=keep) for keep in (None, [0]))
    assert reduced.step < plain.step / 2


@pytest.mark.parametrize(
    ("noise", "phase_rate"),
    [
        (qn.White("0.5*Z0", rate=0.8), lambda t: 0.4 + 0 * t),
        (qn.OU("0.5*Z0", sigma=1, tau=1), lambda t: 1 - np.exp(-t)),
        (qn.OUIncrement("0.5*Z0", rate=2, tau=1), lambda t: np.exp(-t)),
    ],
)
def test_the_open_term_closes_the_equation_of_the_mean(noise, phase_rate):
    """Here ρ₀₁' = −i E[Zρ₀₁], and also ρ₀₁' = −ρ₀₁ ∫₀^t C."""
    model = qubit(noise, hamiltonian="0")
    terms = sample(model, 20_000, open_term=True).averages["open_term"][:, 0, 0, 1]
    expected = -1j * phase_rate(model.times) * solve_reference(model).values[:, 0] / 2
    stderr = terms.std(axis=-1) / np.sqrt(20_000)
    assert np.all(abs(terms.mean(axis=-1) - expected) < 5 * stderr)
    assert np.all(abs(expected) > 5 * stderr)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mc"}, "one of sse, rode, sle"),
        ({"scheme": "rk4"}, "has the schemes strang"),
        ({"nonlinear": True}, "option of method sse"),
        ({"method": "sse", "keep": [0]}, "option of method sle"),
        ({"monitor": 1.5}, "from 0 to 1"),
        ({"monitor": 0.5}, "the model has none"),
        ({"redfield": [1]}, "of the 1 noise channels"),
        ({"redfield": [0], "open_term": True}, "no redfield"),
        ({"keep": [0, 0]}, "distinct"),
        ({"dims": [2]}, "as well"),
        ({"superoperator": np.eye(3)}, "4 × 4"),
        ({"superoperator": "decay"}, "a matrix, a Qobj or a function"),
        ({"superoperator": lambda rho: rho @ rho}, "linear"),
        ({"superoperator": lambda rho: LOWER @ rho}, "Hermitian"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        sample(qubit(qn.White("Z0", rate=1)), 1, **options)
