"""Places levels along a line of qubits, such that strongly coupled ones lie close together."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qnoise.arrays import Reals
from qnoise.model import Model

MAX_REORDERED = 40
# The order fixes the gates, and so the trajectories of a seed. Moving these bounds would change them.
MOST_DIAGONALISED = 2051
MOST_DIAGONALISED_WITH_MANY_TERMS = 514


def line_order(model: Model) -> tuple[int, ...]:
    size, couplings = model.dimension, abs(model.sparse(model.hamiltonian))
    rows, columns = couplings.nonzero()
    if not (columns > rows + 1).any():
        return tuple(range(size))
    terms = len(model.channels) + len(model.baths) + len(model.jumps)
    if size <= (MOST_DIAGONALISED if terms < 512 else MOST_DIAGONALISED_WITH_MANY_TERMS):
        return spectral_order(couplings.toarray())
    return _banded_order(couplings)


def _banded_order(couplings: csr_array) -> tuple[int, ...]:
    """The given order, whose bonds fall into few layers on a lattice, unless another is far shorter."""
    bonds, order = couplings.tocoo(), reverse_cuthill_mckee(couplings, symmetric_mode=True)
    place = np.argsort(order)
    is_shorter = 2 * bonds.data @ abs(place[bonds.row] - place[bonds.col]) < bonds.data @ abs(
        bonds.row - bonds.col
    )
    return tuple(order.tolist() if is_shorter else range(len(order)))


def spectral_order(couplings: Reals) -> tuple[int, ...]:
    """By the Fiedler vector of the couplings, improved by single moves if there are few sites."""
    size = len(couplings)
    weights = couplings * (1 - np.eye(size))
    # A faint chain in the given order joins separate parts and settles ties.
    weights = weights / weights.max() + 1e-6 * (np.eye(size, k=1) + np.eye(size, k=-1))
    fiedler = np.linalg.eigh(np.diag(weights.sum(axis=0)) - weights)[1][:, 1]
    order = np.argsort(np.round(fiedler * np.sign(fiedler @ np.arange(size) or 1), 9), kind="stable").tolist()
    distance = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))

    def length(order: list[int]) -> float:
        return round(float((weights[np.ix_(order, order)] * distance).sum()), 9)

    while size <= MAX_REORDERED:
        best = min((_moved(order, old, new) for old in range(size) for new in range(size)), key=length)
        if length(best) >= length(order):
            break
        order = best
    return tuple(order)


def _moved(order: list[int], old: int, new: int) -> list[int]:
    others = order[:old] + order[old + 1 :]
    return [*others[:new], order[old], *others[new:]]
