"""An envelope of one multiplies by one, so nothing that a user sees may depend on it."""

import dataclasses
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnoise as qn
from qnoise.accuracy.baths.couplings import fit_baths
from tests.command import table

SAMPLES = np.c_[np.linspace(0, 2, 9), np.sin(np.arange(36.0) ** 2).reshape(9, 4)]
NOISES = {
    "white": lambda operator, size: qn.White(operator, size),
    "ou": lambda operator, size: qn.OU(operator, size, 0.6),
    "ou-increment": lambda operator, size: qn.OUIncrement(operator, size, 0.6),
    "telegraph": lambda operator, size: qn.Telegraph(operator, size, 8.0),
    "static": lambda operator, size: qn.Static(operator, size),
    "spectrum": lambda operator, size: qn.Spectrum(operator, f"{size}/(1 + w)", band=[0.1, 3]),
    "recorded": lambda operator, size: qn.Recorded(operator, SAMPLES * [1, *[size] * 4]),
}
ROUTES = [
    {"backend": "native"},
    {"backend": "native", "formula": "magnus", "step": 0.2},
    {"backend": "native", "formula": "zeno"},
    {"backend": "native", "optimize": "gates", "sampling": "sobol"},
    {"method": "sse"},
    {"method": "rode"},
    {"method": "sle", "open_term": True},
    {"method": "sle", "redfield": [0]},
]
CURVES = ("mean", "stderr", "bias", "reference", "bath_error")


def with_envelopes(envelope, hamiltonian, noise, jumps=(), **rest):
    noise, jumps = (
        [dataclasses.replace(each, envelope=envelope) for each in parts] for parts in (noise, jumps)
    )
    return qn.Model(hamiltonian, noise, jumps=jumps, **rest)


def outcome(model, route):
    """The result, or the refusal."""
    with warnings.catch_warnings(action="ignore", category=qn.QnoiseWarning):
        try:
            accuracy = {} if "step" in route else {"tolerance": 0.02}
            return qn.run(model, trajectories=32, seed=2, progress=False, **accuracy, **route)
        except qn.InputError as refusal:
            return str(refusal)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    # The reference of a spectrum beside other noise is slow.
    kinds=st.lists(st.sampled_from(list(NOISES)), min_size=1, max_size=2, unique=True).filter(
        lambda kinds: kinds == ["spectrum"] or "spectrum" not in kinds
    ),
    operator=st.sampled_from(["N0", "X0"]),
    hamiltonian=st.sampled_from(["X0 + 0.3*Z0", "Z0"]),
    size=st.sampled_from([0.05, 0.4]),
    beside=st.sampled_from(["nothing", "nothing", "jumps", "baths"]),
    route=st.sampled_from(ROUTES),
)
def test_it_changes_no_result_reference_or_stated_error(kinds, operator, hamiltonian, size, beside, route):
    parts = {"jumps": [qn.Jump("lower0", 0.3)], "baths": [qn.Bath("N0", 0.1, 0.5, 2)]}
    rest = {"initial": ["+"], "times": [0, 1, 2], "observables": {"x": "X0", "z": "Z0"}}
    rest |= {beside: parts[beside]} if beside in parts else {}
    noise = [NOISES[kind](operator, size) for kind in kinds]
    plain, under = (outcome(with_envelopes(each, hamiltonian, noise, **rest), route) for each in (None, "1"))
    if isinstance(plain, str):
        assert under == plain
        return
    for name in CURVES:
        assert bool(getattr(under, name)) == bool(getattr(plain, name))
        if getattr(plain, name):
            np.testing.assert_allclose(table(getattr(under, name)), table(getattr(plain, name)), atol=1e-8)
    assert (under.reference_method, under.bias_method) == (plain.reference_method, plain.bias_method)
    assert under.reference_accuracy == pytest.approx(plain.reference_accuracy, abs=1e-8)
    assert under.notes == plain.notes


@pytest.mark.parametrize("envelope", [None, "1", "1 + t/400"])
def test_fast_dephasing_takes_a_few_steps_under_any_slow_envelope(envelope):
    model = qn.Model([[0, 1], [1, 0]], qn.White("sites", 3000, envelope=envelope), initial=0, times=[40])
    result = qn.run(model, backend="native", trajectories=20_000, seed=1, progress=False)
    # Hopping at the rate 2J²/Γ(t), where ∫dt/(1 + t/400)² = 40/1.1.
    hops = 2 / 3000 * (40 / 1.1 if envelope == "1 + t/400" else 40)
    assert result.details["compiled"]["steps"] <= 4
    assert result.mean["P1"][0] == pytest.approx(-np.expm1(-2 * hops) / 2, abs=1.5e-3)


def test_a_constant_envelope_scales_the_noise_on_a_wide_chain():
    def solved(noise):
        chain = "sum(X[i] X[i+1] + Y[i] Y[i+1] for i in range(29))"
        return qn.solve(qn.Model(chain, noise, qubits=30, initial={"repeat": ["1", "0"]}, times=[0.5]))

    plain, under = solved(qn.White("sites", 2)), solved(qn.White("sites", 0.5, envelope="2"))
    assert under.reference_method == "quadratic"
    np.testing.assert_allclose(table(under.mean), table(plain.mean), atol=1e-10)


@pytest.mark.parametrize(
    "noise",
    [qn.OU("P0", 2, 5, envelope="1 + t/1000"), qn.Spectrum("P0", "40/(1 + 25*w**2)", band=[0, 40])],
    ids=["envelope", "spectrum"],
)
def test_the_same_slow_noise_beside_a_bath_gives_the_same_fit_however_it_is_written(noise):
    def stated(noise):
        model = qn.Model([[1, 1], [1, 0]], noise, baths=qn.Bath("sites", 0.2, 0.5, 1), initial=0, times=[2])
        return fit_baths(model)[0].fit.relative_excess

    assert stated(noise) == pytest.approx(stated(qn.OU("P0", 2, 5)), rel=0.02) != stated(())
