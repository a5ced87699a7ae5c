from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnoise as qn
from qnoise.compiler import compile_model
from qnoise.sampling.stream import make_stream
from qnoise.simulators.aer import AerEngine
from qnoise.simulators.native.engine import NativeEngine

CASES = Path(__file__).parents[1] / "cases"
FORMULAS = ("lie", "strang", "suzuki4", "exact", "magnus")
TIMES = (0.0, 0.3, 0.8)


def complex_normals(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def hermitian(rng, size):
    matrix = complex_normals(rng, size, size)
    return (matrix + matrix.conj().T) / 2


def random_model(seed, encoding, *, coloured=False, mixed=False, jump=False, driven=False):
    rng = np.random.default_rng(seed)
    system, size = ({"qubits": 2}, 4) if encoding == "auto" else ({"levels": 3}, 3)
    operator = partial(hermitian, rng, size)
    noise = [qn.White(operator(), rate=0.4), qn.White("sites", rate=0.7)]
    if coloured:
        noise += [qn.OU(operator(), sigma=0.8, tau=0.5), qn.Telegraph(operator(), sigma=0.5, tau=0.4)]
    states = complex_normals(rng, 2, size)
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    return qn.Model(
        operator(),
        noise,
        initial={"weights": [0.4, 0.6], "states": list(states)} if mixed else states[0],
        times=TIMES,
        observables={"any": operator(), "diagonal": np.diag(rng.normal(size=size))},
        jumps=[qn.Jump(np.outer(np.eye(size)[0], np.eye(size)[1]), rate=0.9)] if jump else [],
        drives=[qn.Drive(operator(), "cos(2*t)")] if driven else [],
        pulses=[qn.Pulse(operator(), time=0.3, angle=1.1)] if driven else [],
        **system,
    )


def assert_engines_agree(model, *, shots=None, sampling="random", step=0.3, **options):
    program = compile_model(model, step=step, **options)
    stream, _ = make_stream(model, 5, sampling, 64)
    native, aer = (engine(program, stream, shots).sample(3, 4, 1) for engine in (NativeEngine, AerEngine))
    assert np.ptp(aer.values, axis=0).max() > 0.01
    assert_allclose(native.values, aer.values, rtol=0, atol=1e-10)
    if shots:
        assert_allclose(native.shot_variance, aer.shot_variance, rtol=0, atol=1e-10)


@pytest.mark.parametrize("encoding", ["auto", "binary", "one-hot"])
class TestRandomModels:
    @pytest.mark.parametrize(("seed", "formula"), list(enumerate(FORMULAS)))
    def test_formulas(self, encoding, seed, formula):
        assert_engines_agree(random_model(seed, encoding), encoding=encoding, formula=formula)

    @pytest.mark.parametrize("feature", ["coloured", "mixed", "jump", "driven"])
    def test_features(self, encoding, feature):
        assert_engines_agree(random_model(10, encoding, **{feature: True}), encoding=encoding)

    def test_sobol(self, encoding):
        assert_engines_agree(random_model(11, encoding), encoding=encoding, sampling="sobol")

    def test_shots(self, encoding):
        assert_engines_agree(random_model(12, encoding), encoding=encoding, shots=200)

    def test_a_track_for_each_time(self, encoding):
        assert_engines_agree(
            random_model(13, encoding), encoding=encoding, formula="strang", optimize="gates"
        )


@pytest.mark.parametrize("shots", [None, 200])
@pytest.mark.parametrize(
    ("case", "options", "amplitudes"),
    [
        ("fmo", {"encoding": "one-hot", "step": 50.0}, 7),
        ("xx-chain", {}, 6),
        ("trapped-trimer", {"encoding": "one-hot"}, 5**2),
        ("gates-ring", {"encoding": "binary", "formula": "flips"}, 4),
    ],
)
def test_cases_in_their_subspaces(case, options, amplitudes, shots):
    model = qn.load(CASES / f"{case}.toml")
    program = compile_model(model, **{"step": 0.3} | options)
    assert NativeEngine(program, make_stream(model, 0, "random", 1)[0]).machine.amplitudes == amplitudes
    assert_engines_agree(model, shots=shots, **options)


def test_a_model_without_noise():
    assert_engines_agree(qn.Model("X0 + 0.3*Z0 Y1", initial=["0", "+"], times=TIMES))
