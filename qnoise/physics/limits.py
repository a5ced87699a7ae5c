"""How large a model may be. Each limit is checked before anything of that size is allocated."""

from qnoise.errors import InputError

MODEL_FILE_BYTES = 8 * 2**20
LEVELS = 100_000
DENSE_LEVELS = 4096  # for an operator that is used as a NumPy array
QUBITS = 10_000
DENSE_QUBITS = 24  # for a state vector or an operator's matrix
OPERATORS = 100_000  # in one range
OPERATOR_BYTES = 2 * 2**30  # all the operators of a level model together
PAULI_TERMS = 300_000  # of one operator given as a matrix
MIXED_AMPLITUDES = 2**22  # of all the states in a mixture
HELD_AMPLITUDES = 2**26  # 1 GiB, of a result's states and likewise of its density matrices
NESTING = 100
EXPRESSION_CHARACTERS = 2_000_000
FUNCTION_CHARACTERS = 10_000  # of an amplitude or a spectrum, which is evaluated many times
SUM_SYMBOLS = 2_000_000  # numbers, names and operations in an expression whose sums are written out
FUNCTION_SYMBOLS = 10_000  # likewise, in an amplitude or a spectrum
PARAMETERS = 10_000
PULSES = 100_000
EXPANSION_WORK = 2_000_000  # factors multiplied while opening an expression's brackets
POINTS = 100_000
VALUES = 10_000_000  # output times × observables
STEPS = 10_000_000
DRIVE_PIECES = 100_000
NAME_CHARACTERS = 200
MAGNITUDE = 1e100  # the square of any number in a model is still finite


def require_at_most(count: float, limit: int, what: str, fix: str) -> None:
    if not count <= limit:
        shown = f"{count:,.0f}" if count < 1e18 else "more than 10^18"
        raise InputError(f"{shown} {what} exceed the limit of {limit:,}. {fix}")
