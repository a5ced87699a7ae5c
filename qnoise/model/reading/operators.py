"""From operators as users give them to checked matrices on levels, or Pauli sums on qubits."""

import math
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np
from scipy import sparse

from qnoise.checks import at, is_list, shown
from qnoise.errors import InputError, warn
from qnoise.model.expressions.evaluation import VOCABULARY, expand
from qnoise.model.expressions.syntax import tokenize
from qnoise.model.expressions.unit_names import units_written
from qnoise.model.reading.sources import (
    file_of,
    is_qiskit,
    is_qobj,
    refuse_file_name,
    unwrapped,
    warn_of_other_units,
)
from qnoise.model.reading.units import Dimension, Units
from qnoise.model.text import matrix_hint, read_matrix
from qnoise.physics import limits
from qnoise.physics.operators import (
    LARGEST_ARRAY,
    LevelMatrix,
    Operator,
    Stack,
    adjoint,
    diagonal,
    entries,
    from_entries,
    frozen,
)
from qnoise.physics.paulis import PauliSum, label
from qnoise.physics.sparse import SparseMatrix

# Two entries differ by rounding if they agree to six digits, or both vanish beside the largest entry.
_PRINTED_ROUNDING = 1e-5
_COMPUTED_ROUNDING = 1e-10
_LOSS = "Describe loss with a [[jump]] into an extra sink level, not with an imaginary energy."


class SystemReader:
    """`size` "levels" or "qubits", and the reader of operators on them."""

    def __init__(self, kind: str, size: int, units: Units) -> None:
        limit = limits.LEVELS if kind == "levels" else limits.QUBITS
        limits.require_at_most(size, limit, kind, "Make the system smaller.")
        self.kind, self.size, self.units = kind, size, units
        self.dimension = size if kind == "levels" else 2**size
        self._bytes = 0.0
        self._sites: dict[str, Operator] = {}
        self._factorings: list[list[int]] = []

    def __str__(self) -> str:
        return f"{self.kind} = {self.size}"

    def reserve(self, operators: int, nonzero: float) -> None:
        """Count operators, with so many non-zero entries in all, against the limit on memory."""
        if self.kind == "levels":
            self._bytes += 16 * operators * self.size**2 if self.size <= LARGEST_ARRAY else 32 * nonzero
            fix = "Use fewer or sparser operators."
            limits.require_at_most(
                self._bytes / 2**20, limits.OPERATOR_BYTES // 2**20, "MiB of operators", fix
            )

    def sites(self) -> dict[str, Operator]:
        """The population of each level or qubit, by name."""
        if not self._sites and self.kind == "qubits":
            self._sites = {f"N{site}": self._expression(f"N{site}") for site in range(self.size)}
        elif not self._sites:
            each = np.arange(self.size)
            projectors = Stack(each, each, each, np.ones(self.size, complex)).matrices(self.size, self.size)
            self._sites = {f"P{site}": projector for site, projector in enumerate(projectors)}
        return self._sites

    def operator(self, value: Any, dimension: Dimension = "number", *, mirror: bool = False) -> Operator:
        """Any operator. With `mirror`, a file may hold one triangle of a Hermitian matrix."""
        return self.native(self.as_given(value, dimension, mirror=mirror))

    def hermitian(self, value: Any, fix: str = "Correct it, or add its conjugate.") -> Operator:
        return self.native(hermitian_part(self.as_given(value, mirror=True), fix))

    def native(self, operator: Any) -> Operator:
        if self.kind == "qubits":
            return (
                operator
                if isinstance(operator, PauliSum)
                else PauliSum.from_matrix(entries(operator).tocoo())
            )
        if isinstance(operator, PauliSum):
            operator = entries(operator.matrix(self.size.bit_length() - 1))
        operator = frozen(operator)
        self.reserve(1, len(entries(operator).values))
        return operator

    def as_given(self, value: Any, dimension: Dimension = "number", *, mirror: bool = False) -> Any:
        """A checked matrix or Pauli sum in the model's units, in the form that messages should quote."""
        if is_qiskit(value, "SparsePauliOp", "Pauli"):
            self._require_shape((2**value.num_qubits,) * 2, f"an operator on {value.num_qubits} qubits")
            value = _from_qiskit(value)
        if isinstance(value, PauliSum):
            if self.dimension.bit_count() != 1 or 2 ** max(value.support, default=0) >= self.dimension:
                raise InputError(f"the Pauli sum does not fit {self}. Give an operator of that size.")
            return _finite(value) * self.units.factor(dimension)
        self.check_factors(value)
        if (path := file_of(value)) is not None:
            value = read_matrix(path, size=self.dimension, hermitian=mirror)
        value = unwrapped(value)
        if sparse.issparse(value):
            self._require_shape(value.shape)
            fix = "Write the operator as an expression."
            limits.require_at_most(value.shape[0], 2**limits.DENSE_QUBITS, "rows", fix)
            found = entries(value)
            values = self.units.array(found.values, dimension)
            return SparseMatrix.collect(found.levels, found.rows, found.columns, values)
        if is_list(value):
            if isinstance(value, np.ndarray):
                self._require_shape(value.shape)
            matrix = self.units.array(value, dimension)
            self._require_shape(matrix.shape)
            return matrix
        if isinstance(value, str):
            return self._expression(value, dimension) * self.units.factor(dimension)
        if isinstance(value, bool) or not isinstance(value, int | float | complex | np.number):
            raise InputError(f'found {shown(value)}. Give a matrix, an expression or {{ file = "…" }}.')
        return self._expression("1") * self.units.number(value, dimension)

    def check_factors(self, value: Any) -> None:
        """Only a Qobj's matrix is kept, so all must agree on the order of the tensor factors."""
        if not is_qobj(value) or value.issuper or value.isoperket or value.isoperbra:
            return
        for factors in value.dims:
            if math.prod(factors) != self.dimension or factors in self._factorings:
                continue
            for earlier in self._factorings:
                ours, theirs = ({1, *accumulate(each, mul)} for each in (factors, earlier))
                if not (ours <= theirs or theirs <= ours):
                    raise InputError(
                        f"the Qobj's dims {factors} conflict with the dims {earlier} found before. Build "
                        "every operator and state with its factors in one order, or use Qobj.permute."
                    )
            self._factorings.append(factors)
        if self.kind == "qubits" and len(value.dims[0]) > 1:
            warn(
                "A Qobj on qubits is read in Qiskit's order: the LAST factor of qutip.tensor is qubit 0. "
                "Pass its .full() to confirm that order."
            )

    def _expression(self, text: str, dimension: Dimension = "number") -> Operator:
        refuse_file_name(text)
        fix = f"Use parameters, and {VOCABULARY[self.kind]}."
        terms = expand(self.units.scope.read(text, self.units.place(dimension), fix), self.kind, self.size)
        checked = _finite(PauliSum(terms))
        if self.kind == "qubits":
            return checked
        identity = np.full(self.size if () in terms else 0, terms.pop((), 0))
        places = np.hstack([np.array(list(terms), np.intp).reshape(-1, 2).T, [np.arange(len(identity))] * 2])
        return from_entries(self.size, places[0], places[1], np.append(list(terms.values()), identity))

    def _require_shape(self, shape: tuple[int, ...], found: str = "") -> None:
        if shape != (self.dimension, self.dimension):
            side = self.dimension if self.dimension < 2**20 else f"2^{self.size}"
            if not found:
                found = f"a list of {shape[0]} numbers" if len(shape) == 1 else "×".join(map(str, shape))
            raise InputError(f"found {found}, but {self} needs a {side}×{side} matrix. Correct one of them.")


def hermitian_part(operator: Any, fix: str, *, symmetrize: bool = False, unit: float = 1.0) -> Any:
    """(A + A†)/2, if A is Hermitian but for rounding. Messages quote entries in `unit`."""
    if isinstance(operator, PauliSum):
        largest = max(map(abs, operator.terms.values()), default=0)
        for string, value in operator.terms.items():
            if abs(value.imag) > _COMPUTED_ROUNDING * largest:
                raise InputError(
                    f"not Hermitian: the Pauli term {label(string)} has the coefficient "
                    f"{shown(value / unit)}, which is not real. {fix}"
                )
        return PauliSum({string: value.real for string, value in operator.terms.items()})
    matrix = entries(operator)
    gap = matrix - adjoint(matrix)
    if not len(gap.values):
        return operator
    given = matrix.at(gap.rows, gap.columns)
    floor = _COMPUTED_ROUNDING * abs(matrix.values).max()
    wrong = abs(gap.values.real) > _PRINTED_ROUNDING * abs(given.real) + floor
    wrong |= abs(gap.values.imag) > _PRINTED_ROUNDING * abs(given.imag) + floor
    for index in np.flatnonzero(wrong & (gap.rows == gap.columns))[:1]:
        level, entry = gap.rows[index], shown(complex(given[index] / unit))
        raise InputError(
            f"not Hermitian: the diagonal entry [{level}, {level}] is {entry}, not real. {_LOSS}"
        )
    if wrong.any() and not symmetrize:
        worst = np.argmax(abs(gap.values) * wrong)
        row, column = sorted((gap.rows[worst], gap.columns[worst]))
        upper, lower = (shown(complex(matrix.at(*entry) / unit)) for entry in ((row, column), (column, row)))
        raise InputError(
            f"not Hermitian: entry [{row}, {column}] is {upper} but entry [{column}, {row}] is {lower} "
            f"(counting from 0). {fix}"
        )
    return (operator + adjoint(operator)) / 2


def read_hamiltonian(system: SystemReader, value: Any, symmetrize: bool) -> Operator:
    given = system.as_given(value, "energy", mirror=True)
    is_written_out = not (isinstance(given, PauliSum) or sparse.issparse(value) or is_qobj(value))
    if is_written_out:
        warn_of_other_units(value, system.units, times=False)
        if symmetrize or file_of(value) is not None:
            given = _mirrored_if_triangular(given)
    fix = "Correct it, or set symmetrize = true to average each pair."
    if isinstance(given, PauliSum):
        fix = f"Add the conjugate of each term. {_LOSS}"
    unit = system.units.factor("energy")
    try:
        hamiltonian = system.native(hermitian_part(given, fix, symmetrize=symmetrize, unit=unit))
    except InputError as error:
        source = file_of(value)
        raise InputError(f"{error}{matrix_hint(source, system.dimension) if source else ''}") from None
    # An energy of 1 cm-1 turns through 188 radians in a nanosecond, so slower clocks do not go with it.
    if system.units.energy is None and system.units.time in (None, "fs", "ps"):
        _warn_of_wavenumbers(given if is_written_out else hamiltonian, value, system.units)
    return hamiltonian


def _mirrored_if_triangular(matrix: LevelMatrix) -> LevelMatrix:
    """Averaging a triangle with its zeros would halve every coupling."""
    found = entries(matrix)
    upper, lower = found.rows < found.columns, found.rows > found.columns
    if upper.any() == lower.any():
        return matrix
    warn(
        f"The Hamiltonian has only zeros {'below' if upper.any() else 'above'} its diagonal, so it is read "
        "as one triangle of a Hermitian matrix."
    )
    return matrix + from_entries(
        len(matrix), found.columns, found.rows, found.values.conj() * (upper | lower)
    )


def _warn_of_wavenumbers(hamiltonian: Operator, written: Any, units: Units) -> None:
    """Molecular site energies are some 10^4 cm-1, and couplings and gaps some 10^2."""
    if isinstance(hamiltonian, PauliSum):
        if not (units.time or _is_excitonic(hamiltonian)):
            return
        sizes = [2 * abs(value) for string, value in hamiltonian.terms.items() if string]
    elif _is_oscillator(hamiltonian):
        return
    else:
        sizes = abs(entries(hamiltonian).values).tolist()
    largest = max(sizes, default=0)
    is_typical = 5_000 < largest < 60_000 or (80 <= largest <= 5_000 and sum(s >= 10 for s in sizes) > 1)
    if is_typical and not _has_units(written, units):
        cm = 'energy = "cm-1"' + ' and time = "fs"' * (not units.time)
        meant = f' If it is meant so, say energy = "rad/{units.time}".' * bool(units.time)
        warn(
            f"The Hamiltonian has no energy unit, so it is read as radians per unit of time, but its entries "
            f"of up to {largest:g} could be wavenumbers. If they are, give [units] {cm}.{meant}"
        )


def _has_units(written: Any, units: Units) -> bool:
    """Whether any of its numbers was given with a unit, directly or through a parameter."""
    if isinstance(written, list | tuple):
        return any(_has_units(each, units) for each in written)
    if not isinstance(written, str):
        return False
    used = (units.scope.parameters.get(token.text) for token in tokenize(written))
    return any(each and each.powers.net for each in used) or bool(units_written(written))


def _is_excitonic(hamiltonian: PauliSum) -> bool:
    """Whether it has only site energies, which are positive multiples of N, and hopping. Spins have more."""
    terms = [("".join(letter for _, letter in string), z.real) for string, z in hamiltonian.terms.items()]
    sites = [value for letters, value in terms if letters == "Z"]
    hopping = all(letters in ("", "Z", "XX", "YY", "XY", "YX") for letters, _ in terms)
    return hopping and bool(sites) and max(sites) <= 0


def _is_oscillator(matrix: LevelMatrix) -> bool:
    """Whether its energies are large only because it has many levels, as those of ħω·a†a are."""
    energies, found = diagonal(matrix), entries(matrix)
    is_coupled = np.zeros(len(matrix), bool)
    is_coupled[found.rows[(found.rows != found.columns) & (abs(found.values) >= 10)]] = True
    gaps = np.diff(energies)
    if len(matrix) < 3 or is_coupled[0] or abs(energies).min() > abs(gaps).max():
        return False
    is_ladder = (gaps > 0).all() and (abs(np.diff(gaps)) < gaps[1:] / 4).all()
    # With an atom or a second mode the ladders interleave, but the lowest states stay weakly coupled.
    return bool(is_ladder or (len(matrix) >= 6 and not is_coupled[np.argsort(energies)[:3]].any()))


def _from_qiskit(operator: Any) -> PauliSum:
    from qiskit.quantum_info import SparsePauliOp

    operator = SparsePauliOp(operator)
    if operator.parameters:
        raise InputError("the SparsePauliOp has unbound parameters. Assign them first.")
    terms = operator.to_sparse_list()
    return PauliSum.collect(
        (tuple(sorted(zip(qubits, letters, strict=True))), complex(value)) for letters, qubits, value in terms
    )


def _finite(operator: PauliSum) -> PauliSum:
    with at("a coefficient"):
        for value in operator.terms.values():
            if not abs(value.real) + abs(value.imag) <= limits.MAGNITUDE:
                Units().number(value)
    return operator
