"""Rung 2: the emitted gates equal a plain NumPy product on the same noise."""

from functools import reduce
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap
from scipy.linalg import expm, hadamard, logm
from scipy.stats import norm

import qnoise as qn
from qnoise.compiler import compile_model
from qnoise.compiler.encodings.named import make_encoding
from qnoise.compiler.formulas.named import make_formula
from qnoise.compiler.formulas.terms import Evolution
from qnoise.hardware.device.templates import measured_qubits
from qnoise.hardware.device.transpiling import transpile_for
from qnoise.ir.emit.circuits import CircuitBuilder
from qnoise.physics.noise.paths import PathSampler
from qnoise.physics.noise.streams import Stream
from tests.compiler.models import random_model, values_in_qiskit

STEP = 0.35
LINE = GenericBackendV2(5, ["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_line(5), seed=1)


class Oracle:
    """The textbook formulas on dense matrices. Only the split of H into parts is the compiler's."""

    def __init__(self, model, program):
        self.model, self.program = model, program
        self.size = 2**program.qubits if program.encoding == "binary" else model.dimension
        self.hamiltonian = self.dense(model.hamiltonian)
        self.operators = [self.dense(channel.operator) for channel in model.channels]
        self.grid = program.angle_map.grid
        self.integrals = PathSampler(program.angle_map.processes, self.grid, Stream(3)).integrals(0, 1)[
            ..., 0
        ]
        whole = program.formula in ("exact", "magnus", "flips")
        self.parts = [self.hamiltonian] if whole else self.split()

    def dense(self, operator):
        return np.pad(self.model.sparse(operator).toarray(), (0, self.size - self.model.dimension))

    def split(self):
        product = make_formula(make_encoding(self.model, self.program.encoding), self.program.formula)
        terms = getattr(product.terms[0], "terms", product.terms)
        code = [2**site for site in self.program.sites] or range(self.size)
        parts = []
        for term in (each for each in terms if isinstance(each, Evolution)):
            unitary = Operator(CircuitBuilder(self.program.qubits).add(term.gates(0.05)).circuit).data
            unitary = unitary[np.ix_(code, code)]
            parts.append(1j * logm(unitary / np.sign(np.trace(unitary))) / 0.05)
        rest = (sum(parts) - self.hamiltonian)[:, : self.model.dimension]
        assert np.abs(rest - rest[0, 0] * np.eye(*rest.shape)).max() < 1e-10
        return parts

    def integral(self, source, start, stop):
        middles = (self.grid[1:] + self.grid[:-1]) / 2
        return self.integrals[source, (start < middles) & (middles < stop)].sum()

    def kick(self, sources, start, stop, share=1):
        return expm(-1j * share * sum(self.operators[s] * self.integral(s, start, stop) for s in sources))

    def strang(self, duration):
        halves = [expm(-0.5j * duration * part) for part in self.parts]
        return halves + halves[::-1]

    def suzuki(self, duration):
        p = 1 / (4 - 4 ** (1 / 3))
        return [factor for share in (p, p, 1 - 4 * p, p, p) for factor in self.strang(share * duration)]

    def step(self, start, stop):
        """The factors in time order."""
        step, middle, formula = stop - start, (start + stop) / 2, self.program.formula
        sites = range(1, len(self.operators))
        halves = [expm(-0.5j * step * part) for part in self.parts]
        if formula == "flips":
            return [*halves, self.flips(start, stop), *halves]
        if formula == "lie":
            count = self.program.repetitions
            evolution = [expm(-1j * step / count * part) for part in self.parts]
            return [*evolution, *(self.kick(each, start, stop, 1 / count) for each in ([0], sites))] * count
        noise = [self.kick([0], start, middle), self.kick(sites, start, stop), self.kick([0], middle, stop)]
        if formula == "suzuki4":
            # One fourth-order product leads from each kick to the next, or to an output time.
            opening = self.suzuki(step / 2) if start in self.model.times else []
            return opening + noise + self.suzuki(step / 2 if stop in self.model.times else step)
        if formula == "magnus":
            noise = self.moments(start, stop) + noise
        return halves + noise + halves[::-1]

    def moments(self, start, stop):
        count, h = len(self.operators), self.hamiltonian
        return [
            expm((stop - start) / 12**0.5 * self.integral(count + source, start, stop) * (h @ r - r @ h))
            for source, r in enumerate(self.operators)
        ]

    def flips(self, start, stop):
        signs = hadamard(self.size)
        angles = 2 / self.size * signs @ [self.integral(level, start, stop) for level in range(self.size)]
        variance = 4 / self.size * self.model.channels[0].process.rate * (stop - start)
        threshold = norm.isf((1 - np.exp(-variance / 2)) / 4, scale=variance**0.5)
        several = np.bitwise_count(np.arange(self.size)) > 1
        angles[several] = np.pi * (abs(angles[several]) > threshold)
        return np.diag(np.exp(-0.5j * signs @ angles))

    def values(self, grid):
        start = np.pad(self.model.initial.ensemble()[1][0], (0, self.size - self.model.dimension))
        factors = [factor for ends in pairwise(grid) for factor in self.step(*ends)]
        state = reduce(lambda state, factor: factor @ state, factors, start)
        return np.array([np.vdot(state, self.dense(o) @ state).real for o in self.model.observables.values()])


def check(model, encoding, formula, repetitions=1):
    program = compile_model(model, step=STEP, encoding=encoding, formula=formula, repetitions=repetitions)
    oracle, grid = Oracle(model, program), model.grid(STEP)
    angles = program.angle_map.sample(Stream(3), 0, 1)[:, 0]
    expected = [oracle.values(grid[grid <= time]) for time in model.times]
    assert np.abs(expected[-1] - expected[0]).max() > 1e-3
    for time, values in enumerate(expected):
        assert values_in_qiskit(program, time, angles) == pytest.approx(values, abs=1e-9)
    return program, angles, expected[-1]


def check_transpiled(program, angles, expected):
    def convert(basis):
        circuit = transpile_for(program, LINE, -1, basis)
        return circuit.remove_final_measurements(inplace=False), measured_qubits(circuit)

    # The transpiler rounds gates that are within about 1e-5 of a cheaper one.
    assert values_in_qiskit(program, -1, angles, convert) == pytest.approx(expected, abs=1e-4)


FORMULAS = ["lie", "strang", "suzuki4", "exact", "magnus"]
seeds = st.integers(0, 2**32)
few = settings(max_examples=3, deadline=None, derandomize=True, phases=[Phase.generate])


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("encoding", ["one-hot", "binary"])
@few
@given(seeds, st.integers(2, 4))
def test_levels(encoding, formula, seed, levels):
    check_transpiled(*check(random_model(seed, levels=levels), encoding, formula))


@pytest.mark.parametrize("formula", FORMULAS)
@few
@given(seeds, st.integers(1, 2))
def test_qubits(formula, seed, qubits):
    check_transpiled(*check(random_model(seed, qubits=qubits), "auto", formula))


@pytest.mark.parametrize("formula", ["lie", "strang", "exact"])
@pytest.mark.parametrize(
    ("size", "encoding"), [({"levels": 6}, "one-hot"), ({"levels": 6}, "binary"), ({"qubits": 3}, "auto")]
)
def test_larger_systems(size, encoding, formula):
    check(random_model(5, **size, observables=None, times=[0.0, 0.5]), encoding, formula)


@few
@given(seeds, st.integers(3, 6))
def test_flips(seed, levels):
    model = random_model(seed, levels=levels, noise=qn.White("sites", rate=4), observables=None)
    check_transpiled(*check(model, "binary", "flips"))


@pytest.mark.parametrize("encoding", ["one-hot", "binary"])
def test_repetitions_share_the_noise_of_their_step(encoding):
    check(random_model(1, levels=3), encoding, "lie", repetitions=3)


def test_ou_angles_are_integrals_too():
    noise = [qn.OU("|0><1| + |1><0| + P2", sigma=1, tau=0.2), qn.OU("sites", sigma=2, tau=1)]
    check(random_model(2, levels=3, noise=noise), "one-hot", "strang")


def test_example_2_is_the_papers_circuit():
    program = qn.compile(qn.load("qubit-dephasing"), formula="lie", step=0.02)
    circuit = program.circuit(measure=False)
    assert [step.name for step in circuit.data] == ["rz", "rx", "rz"] * 250
    assert [step.params[0] for step in circuit.data[:2]] == pytest.approx([-0.02, 0.08])
    angles = program.angles(400, seed=1)
    assert angles.shape == (400, circuit.num_parameters) == (400, 250)
    assert angles.var() == pytest.approx(4 * 0.25 * 0.02, rel=5 * (2 / angles.size) ** 0.5)
