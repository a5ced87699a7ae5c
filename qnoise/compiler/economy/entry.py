"""The cheapest draft that one recipe gives for an output time."""

from functools import cache

from qnoise.compiler.designer import Designer
from qnoise.compiler.economy.light_cone import LightCone
from qnoise.compiler.elementary import count_cx
from qnoise.compiler.gates import Gate, Layer
from qnoise.compiler.stages import Draft


class Entry:
    def __init__(self, designer: Designer) -> None:
        self.designer = designer
        self._cone = LightCone(designer.recipe)
        self._steps = cache(designer.branch_steps)
        self._cx = cache(lambda block: count_cx(block.gates))
        self.plain = cache(self._plain)
        self.trimmed = cache(self._plain)

    def cost(self, draft: Draft) -> tuple[int, int]:
        """The two-qubit gates, and then all gates, which settle a tie."""
        blocks = [stage.block for stage in draft.stages]
        return sum(map(self._cx, blocks)), sum(len(block.gates) for block in blocks)

    def _plain(self, time: int) -> Draft:
        return self._cone.prune(self.designer.branch(time, self._steps(time)))


def gates_of(draft: Draft) -> list[Gate]:
    """Each stage's sampled gates get columns of their own."""
    gates, offset = [], 0
    for stage in draft.stages:
        gates += Layer(stage.block, offset).gates()
        offset += stage.block.columns
    return gates
