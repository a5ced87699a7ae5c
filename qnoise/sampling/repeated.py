"""An engine with nothing random in it, asked only once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnoise.results.sample import Engine, Sample


@dataclass(frozen=True, eq=False)
class Repeated:
    engine: Engine
    chunk: int
    most_threads = 1

    def sample(self, first: int, count: int, threads: int) -> Sample:
        one = self._one
        averages = {name: np.repeat(each, count, axis=-1) for name, each in one.averages.items()}
        return Sample(np.repeat(one.values, count, axis=-1), averages=averages, maxima=one.maxima)

    @cached_property
    def _one(self) -> Sample:
        return self.engine.sample(0, 1, 1)
