"""One product formula, and its circuits before and after the optimization passes."""

from functools import cache

from qnoise.accuracy.circuit_search import CircuitSearch
from qnoise.compiler.optimization.light_cone import LightCone
from qnoise.compiler.optimization.resynthesis import Resynthesis
from qnoise.compiler.optimization.weak_gates import drop_weak_gates
from qnoise.compiler.synthesis.elementary import count_cx
from qnoise.ir.circuit import Circuit, Layer
from qnoise.ir.gates import Gate


class Candidate:
    def __init__(self, search: CircuitSearch) -> None:
        self.search = search
        self._cone = LightCone(search.formula)
        self._resynthesis = Resynthesis(search.formula)
        self._steps = cache(search.steps_to)
        self._cx = cache(lambda block: count_cx(block.gates))
        self.unoptimized = cache(self._unoptimized)
        self.optimized = cache(self._optimized)

    def cost(self, circuit: Circuit) -> tuple[int, int]:
        """The two-qubit gates, and then all gates, which settle a tie."""
        blocks = [layer.block for layer in circuit.layers]
        return sum(map(self._cx, blocks)), sum(len(block.gates) for block in blocks)

    def _unoptimized(self, time: int) -> Circuit:
        return self._cone.prune(self.search.for_time(time, self._steps(time)))

    def _optimized(self, time: int) -> Circuit:
        search = self.search
        circuit = self._cone.prune(self._resynthesis.apply(search.for_time(time, self._steps(time))))
        if search.step is not None or not search.measures(time) or not self.cost(circuit)[0]:
            return circuit
        return self._cone.prune(drop_weak_gates(search.formula, circuit, search.excess))


def gates_of(circuit: Circuit) -> list[Gate]:
    """Each layer's sampled gates get columns of their own."""
    gates: list[Gate] = []
    offset = 0
    for layer in circuit.layers:
        gates += Layer(layer.block, offset).gates()
        offset += layer.block.columns
    return gates
