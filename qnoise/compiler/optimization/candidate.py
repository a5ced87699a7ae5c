"""One product formula, and its circuits before and after the optimization passes."""

from functools import cache

from qnoise.accuracy.circuit_search import CircuitSearch
from qnoise.accuracy.goal import Goal
from qnoise.compiler.formulas.product import ProductFormula
from qnoise.compiler.optimization.light_cone import LightCone
from qnoise.compiler.optimization.resynthesis import Resynthesis
from qnoise.compiler.optimization.weak_gates import drop_weak_gates
from qnoise.ir.circuit import Circuit, Layer
from qnoise.ir.emit.elementary import count_cx
from qnoise.ir.gates import Gate
from qnoise.ir.program import Bias


class Passes:
    """Those that leave the measured mean as it is."""

    def __init__(self, formula: ProductFormula, goal: Goal) -> None:
        # Other costs could choose another encoding.
        self.cone = LightCone(formula, past_hops=not goal.must_replay)
        self._resynthesis = Resynthesis(formula, with_ladders=not goal.must_replay)

    def equivalent(self, circuit: Circuit) -> Circuit:
        return self.cone.prune(self._resynthesis.apply(circuit))


class Candidate:
    def __init__(self, search: CircuitSearch) -> None:
        self.search = search
        self._passes = Passes(search.formula, search.goal)
        self._cone = self._passes.cone
        self._steps = cache(search.steps_to)
        self._cx = cache(lambda block: count_cx(block.gates))
        self._equivalent = cache(self._resynthesised)
        self.unoptimized = cache(self._unoptimized)
        self.optimized = cache(self._optimized)

    def cost(self, circuit: Circuit) -> tuple[int, int]:
        """The two-qubit gates, and then all gates, which settle a tie."""
        blocks = [layer.block for layer in circuit.layers]
        return sum(map(self._cx, blocks)), sum(len(block.gates) for block in blocks)

    def finished(self, time: int) -> tuple[Circuit, Bias]:
        """The optimized circuit with its bias, which only dropping gates can have changed."""
        circuit = self.optimized(time)
        is_equivalent = self.cost(circuit) == self.cost(self._equivalent(time))
        return circuit, self.search.choice((time,)).bias if is_equivalent else self.search.bias(circuit)

    def _unoptimized(self, time: int) -> Circuit:
        return self._cone.prune(self.search.for_time(time, self._steps(time)))

    def _resynthesised(self, time: int) -> Circuit:
        return self._passes.equivalent(self.search.for_time(time, self._steps(time)))

    def _optimized(self, time: int) -> Circuit:
        search, circuit = self.search, self._equivalent(time)
        if search.step is not None or not search.measures(time) or not self.cost(circuit)[0]:
            return circuit
        return self._cone.prune(drop_weak_gates(search.formula, circuit, search.circuit_excess))


def gates_of(circuit: Circuit) -> list[Gate]:
    """Each layer's sampled gates get columns of their own."""
    gates: list[Gate] = []
    offset = 0
    for layer in circuit.layers:
        gates += Layer(layer.block, offset).gates()
        offset += layer.block.columns
    return gates
