"""Wide models on graphs with loops, whose means are known without any of qnoise's methods."""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import qnoise as qn
from tests.wide.lattices import bonds


def heavy_hex(rows, columns):
    """The bonds of so many hexagons of twelve qubits, laid like bricks."""
    edges = set()
    for row in range(rows):
        for left in range(2 * (row % 2), 4 * columns, 4):
            edges |= {((y, x), (y, x + 1)) for y in (2 * row, 2 * row + 2) for x in range(left, left + 4)}
            edges |= {((y, x), (y + 1, x)) for y in (2 * row, 2 * row + 1) for x in (left, left + 4)}
    number = {site: q for q, site in enumerate(sorted({site for edge in edges for site in edge}))}
    return sorted((number[first], number[second]) for first, second in edges)


def lattice(shape, qubits, rng):
    """A heavy-hex patch is the largest that fits, with the other qubits hung on at random."""
    if shape != "heavy-hex":
        return bonds(shape, qubits - qubits % 2)
    patches = (heavy_hex(rows, columns) for rows in (1, 2, 3) for columns in (1, 2, 3))
    pairs = max((each for each in patches if np.max(each) < qubits), key=len)
    for qubit in range(np.max(pairs) + 1, qubits):
        pairs.append((int(rng.choice(np.flatnonzero(np.bincount(np.ravel(pairs)) < 3))), qubit))
    return pairs


def hopping(pairs, couplings, excited, rate, times, sites):
    """Excitations that hop and dephase, and the occupations of `sites`, from ρ in their sector."""
    qubits = np.max(pairs) + 1
    model = qn.Model(
        " + ".join(f"{j / 2}*(X{p}*X{q} + Y{p}*Y{q})" for (p, q), j in zip(pairs, couplings, strict=True)),
        qn.White([f"N{q}" for q in range(qubits)], rate=rate) if rate else [],
        initial=["01"[q in excited] for q in range(qubits)],
        times=times,
        observables={f"n{q}": f"N{q}" for q in sites},
    )
    states = {frozenset(each): k for k, each in enumerate(combinations(range(qubits), len(excited)))}
    hamiltonian = sparse.lil_array((len(states), len(states)))
    for state, k in states.items():
        for pair, coupling in zip(pairs, couplings, strict=True):
            if len(state & set(pair)) == 1:
                hamiltonian[states[state ^ set(pair)], k] = coupling
    hamiltonian = hamiltonian.tocsr()
    occupied = np.array([[q in state for q in range(qubits)] for state in states], dtype=float)
    decay = rate * (len(excited) - occupied @ occupied.T)

    def slope(_, flat):
        half = -1j * hamiltonian @ flat.reshape(decay.shape)
        return (half + half.conj().T).ravel() - decay.ravel() * flat

    start = np.zeros(decay.size, dtype=complex)
    start[states[frozenset(excited)] * (len(states) + 1)] = 1
    found = solve_ivp(slope, (0, times[-1]), start, "DOP853", times, rtol=1e-9, atol=1e-11).y
    return model, found[:: len(states) + 1].real.T @ occupied[:, sites]


def ising(pairs, couplings, rate, times, strings):
    """Commuting ZZ terms and dephasing from |+…+⟩, and products of X on each of `strings`.

    Such a product flips its spins, so its mean is that of cos(2t Σ J s s′) over all spins, where the sum
    takes the bonds with one end in the string. The spins are summed one at a time.
    """
    qubits = np.max(pairs) + 1
    model = qn.Model(
        " + ".join(f"{j}*Z{p}*Z{q}" for (p, q), j in zip(pairs, couplings, strict=True)),
        qn.White([f"Z{q}" for q in range(qubits)], rate=rate) if rate else [],
        initial=["+"] * qubits,
        times=times,
        observables={f"s{k}": "*".join(f"X{q}" for q in string) for k, string in enumerate(strings)},
    )

    def mean(time, string):
        factors = [
            (np.exp(2j * time * coupling * np.array([[1, -1], [-1, 1]])), list(pair))
            for pair, coupling in zip(pairs, couplings, strict=True)
            if (pair[0] in string) != (pair[1] in string)
        ]
        for spin in sorted(
            range(qubits), key=lambda q: q % (qubits // 2) if (0, qubits // 2) in pairs else q
        ):
            if touching := [each for each in factors if spin in each[1]]:
                spins = [spin, *{q for _, own in touching for q in own} - {spin}]
                operands = [x for array, own in touching for x in (array, [spins.index(q) for q in own])]
                factors = [each for each in factors if spin not in each[1]]
                factors.append((np.einsum(*operands, list(range(1, len(spins)))) / 2, spins[1:]))
        return np.prod([array for array, _ in factors]).real * np.exp(-2 * rate * time * len(string))

    return model, np.array([[mean(time, string) for string in strings] for time in times])


def random_case(shape, qubits, commuting, seed):
    """A model with few observables and times, so that two resolutions may agree by chance, and its means."""
    rng = np.random.default_rng(seed)
    pairs = lattice(shape, qubits, rng)
    qubits = np.max(pairs) + 1
    couplings = 1 + rng.choice([0, 0.3]) * rng.uniform(-1, 1, len(pairs))
    rate, shares = rng.choice([0, 0.02, 0.3]), np.linspace(0, 1, rng.integers(2, 5))[1:]
    if commuting:
        colours = np.zeros(qubits, dtype=int)
        for low, high in sorted(pairs, key=max):
            colours[high] = 1 - colours[low]
        # At t = π/4 the product over a sublattice is a stabiliser that goes round every loop.
        strings = [np.flatnonzero(colours).tolist(), pairs[rng.integers(len(pairs))], [rng.integers(qubits)]]
        stop = rng.choice([np.pi / 4, np.pi / 2, rng.uniform(0.1, 2)])
        return ising(pairs, couplings, rate / 10, stop * shares, strings[rng.integers(2) :])
    excited = rng.choice(qubits, rng.integers(1, 3 if qubits <= 32 else 2), replace=False).tolist()
    # The fastest fronts meet on the far side of a loop at a quarter of its length.
    stop = rng.uniform(0.5, 1.5) * {"ring": qubits / 4, "ladder": 2, "heavy-hex": 3}[shape]
    sites = rng.choice(qubits, rng.choice([1, 3, qubits]), replace=False).tolist()
    return hopping(pairs, couplings, excited, rate, stop * shares, sites)
