"""The cheapest draft that one recipe gives for an output time."""

from functools import cache

from qnoise.compiler.bias import CommutatorJudge
from qnoise.compiler.designer import Designer
from qnoise.compiler.economy.light_cone import LightCone
from qnoise.compiler.economy.resynthesis import Resynthesis
from qnoise.compiler.economy.weak_gates import drop_weak_gates
from qnoise.compiler.elementary import count_cx
from qnoise.compiler.gates import Gate, Layer
from qnoise.compiler.stages import Draft


class Entry:
    def __init__(self, designer: Designer) -> None:
        self.designer = designer
        self._cone = LightCone(designer.recipe)
        self._resynthesis = Resynthesis(designer.recipe)
        self._steps = cache(designer.branch_steps)
        self._cx = cache(lambda block: count_cx(block.gates))
        self.plain = cache(self._plain)
        self.trimmed = cache(self._trimmed)

    def cost(self, draft: Draft) -> tuple[int, int]:
        """The two-qubit gates, and then all gates, which settle a tie."""
        blocks = [stage.block for stage in draft.stages]
        return sum(map(self._cx, blocks)), sum(len(block.gates) for block in blocks)

    def _plain(self, time: int) -> Draft:
        return self._cone.prune(self.designer.branch(time, self._steps(time)))

    def _trimmed(self, time: int) -> Draft:
        designer = self.designer
        draft = self._cone.prune(self._resynthesis.apply(designer.branch(time, self._steps(time))))
        if (
            designer.step is not None
            or isinstance(designer.judge, CommutatorJudge)
            or not self.cost(draft)[0]
        ):
            return draft
        return self._cone.prune(drop_weak_gates(designer.recipe, draft, designer.excess))


def gates_of(draft: Draft) -> list[Gate]:
    """Each stage's sampled gates get columns of their own."""
    gates: list[Gate] = []
    offset = 0
    for stage in draft.stages:
        gates += Layer(stage.block, offset).gates()
        offset += stage.block.columns
    return gates
