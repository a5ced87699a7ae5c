"""The mean without the excess noise of baths, from each trajectory at that noise and at twice as much."""

from dataclasses import dataclass
from typing import Any

from qnoise.simulators.sample import Engine, Sample


@dataclass(frozen=True, eq=False)
class Extrapolated:
    plain: Engine
    doubled: Engine
    is_random = True

    @property
    def chunk(self) -> int:
        return self.plain.chunk

    @property
    def most_threads(self) -> int:
        most: Any = getattr(self.plain, "most_threads", 0)
        return most and max(most // 2, 1)

    @property
    def samples_resets(self) -> bool:
        return getattr(self.plain, "samples_resets", False)

    def sample(self, first: int, count: int, threads: int) -> Sample:
        one, two = (engine.sample(first, count, threads) for engine in (self.plain, self.doubled))
        shots = None
        if one.shot_variance is not None and two.shot_variance is not None:
            shots = 4 * one.shot_variance + two.shot_variance
        maxima = {name: max(worst, two.maxima[name]) for name, worst in one.maxima.items()}
        return Sample(2 * one.values - two.values, shots, maxima=maxima, raw=one)
