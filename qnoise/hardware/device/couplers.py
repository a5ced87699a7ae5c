"""Whether the pairs of qubits that a circuit couples fit a device's working couplers, and what is missing."""

from collections.abc import Collection, Iterable, Sequence
from itertools import islice

import rustworkx as rx
from qiskit.providers import BackendV2
from qiskit.transpiler import InstructionProperties, Target

from qnoise.errors import InputError
from qnoise.ir.emit.elementary import elementary
from qnoise.ir.gates import Gate

QubitPair = tuple[int, ...]

# The search for a placement can take exponential time.
_SEARCH_STATES = 1_000_000
_PLACEMENTS = 2000
_NAMED_PAIRS = 12


def coupled_pairs(gates: Iterable[Gate]) -> set[QubitPair]:
    return {tuple(sorted(gate.qubits)) for gate in elementary(gates) if len(gate.qubits) == 2}


def working_instructions(target: Target) -> dict[str, dict[QubitPair | None, InstructionProperties | None]]:
    """Calibrations mark what is dead with an error of 1. A qubit with any dead instruction is left out."""

    def broken(properties: InstructionProperties | None) -> bool:
        return properties is not None and (properties.error or 0) >= 1

    dead = {
        qubits[0]
        for name in target.operation_names
        for qubits, properties in target[name].items()
        if qubits and len(qubits) == 1 and broken(properties)
    }
    return {
        name: {
            qubits: properties
            for qubits, properties in target[name].items()
            if not broken(properties) and dead.isdisjoint(qubits or ())
        }
        for name in target.operation_names
    }


def _couplers(target: Target) -> tuple[set[QubitPair], set[QubitPair]]:
    """The working ones and the dead. Both are empty on a device that couples any two qubits."""

    def pairs(listed: Iterable[QubitPair | None]) -> set[QubitPair]:
        return {tuple(sorted(qubits)) for qubits in listed if qubits and len(qubits) == 2}

    working = pairs(qubits for each in working_instructions(target).values() for qubits in each)
    return working, pairs(target.qargs or ()) - working


def _graph(pairs: Collection[QubitPair]) -> rx.PyGraph:
    """Each node holds the number of its qubit."""
    graph: rx.PyGraph = rx.PyGraph()
    node = {qubit: graph.add_node(qubit) for qubit in sorted({qubit for pair in pairs for qubit in pair})}
    graph.add_edges_from_no_data([(node[a], node[b]) for a, b in sorted(pairs)])
    return graph


def _group_sizes(pairs: Collection[QubitPair]) -> list[int]:
    return sorted(map(len, rx.connected_components(_graph(pairs))), reverse=True) or [1]


def _listed(pairs: Iterable[Sequence[int]]) -> str:
    names = [f"{a}–{b}" for a, b in sorted(map(sorted, pairs))]
    rest = len(names) - _NAMED_PAIRS
    return ", ".join(names[:_NAMED_PAIRS]) + f" and {rest} more" * (rest > 0)


def check_room(qubits: int, pairs: Collection[QubitPair], backend: BackendV2) -> None:
    """Refuse what no routing can fit: swaps cannot cross a dead coupler."""
    if qubits > (backend.num_qubits or qubits):
        raise InputError(
            f"The circuit needs {qubits} qubits, but {backend.name} has {backend.num_qubits}. "
            "Choose a larger device, or --encoding binary for a model of levels."
        )
    readable = working_instructions(backend.target).get("measure", {None: None})
    if None not in readable and qubits > len(readable):
        broken = ", ".join(str(qubit) for qubit in range(backend.num_qubits) if (qubit,) not in readable)
        raise InputError(
            f"The circuit needs {qubits} qubits, but only {len(readable)} of {backend.name} work. "
            f"Its dead qubits are {broken}. Choose another device, or a smaller model."
        )
    working, dead = _couplers(backend.target)
    if (working or dead) and _group_sizes(pairs)[0] > _group_sizes(working)[0]:
        raise too_few_joined(pairs, backend)


def too_few_joined(pairs: Collection[QubitPair], backend: BackendV2) -> InputError:
    working, dead = _couplers(backend.target)
    needed, offered = (" + ".join(map(str, _group_sizes(each))) for each in (pairs, working))
    cause = f" Its dead couplers are {_listed(dead)}." * bool(dead)
    return InputError(
        f"The circuit joins {needed} qubits, but the working couplers of {backend.name} join only "
        f"{offered}.{cause} Choose another device, or a smaller model."
    )


def _fewest_dead(pairs: Collection[QubitPair], backend: BackendV2) -> dict[QubitPair, QubitPair] | None:
    """The pairs that fall on dead couplers, with those couplers. None if no placement is found at all."""
    working, dead = _couplers(backend.target)
    wanted = _graph(pairs)
    search: dict = {"induced": False, "id_order": False, "call_limit": _SEARCH_STATES}
    if not (working or dead) or rx.is_subgraph_isomorphic(_graph(working), wanted, **search):
        return {}
    device, fewest = _graph(working | dead), None
    for placement in islice(rx.vf2_mapping(device, wanted, subgraph=True, **search), _PLACEMENTS):
        place = {wanted[node]: device[physical] for physical, node in placement.items()}
        couplers = {pair: tuple(sorted(place[qubit] for qubit in pair)) for pair in pairs}
        missing = {pair: coupler for pair, coupler in couplers.items() if coupler in dead}
        if fewest is None or len(missing) < len(fewest):
            fewest = missing
    return fewest


def what_is_missing(pairs: Collection[QubitPair], backend: BackendV2, only_dead: bool = False) -> str | None:
    """None if every pair can have a working coupler, or if `only_dead` and dead ones are not to blame."""
    fewest = _fewest_dead(pairs, backend)
    if fewest:
        return (
            f"The circuit would fit {backend.name} but for dead couplers: the best placement found needs "
            f"{_listed(fewest.values())}, for the circuit's pairs {_listed(fewest)}."
        )
    if fewest is not None or only_dead:
        return None
    wanted, device = _graph(pairs), _graph(_couplers(backend.target)[0])
    busiest = max(wanted.node_indices(), key=wanted.degree)
    most = max(map(device.degree, device.node_indices()), default=0)
    if wanted.degree(busiest) > most:
        return (
            f"Qubit {wanted[busiest]} is coupled to {wanted.degree(busiest)} others, but no qubit of "
            f"{backend.name} has more than {most} working couplers."
        )
    loops = sorted(([str(wanted[node]) for node in loop] for loop in rx.cycle_basis(wanted, 0)), key=len)
    shortest = f", with its loop {'–'.join(loops[0])}," if loops else ""
    return f"The circuit's pattern of couplings{shortest} was not found among those of {backend.name}."
