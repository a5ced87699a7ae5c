"""How much variance Sobol sampling removes, and whether its error bars hold, over many seeds.

Each run has 16 scramblings of the given number of points. Variances are summed over times and observables.
"""

import argparse

import numpy as np
from scipy import stats

import qnoise as qn
from qnoise.sampling.stream import FEWEST_SCRAMBLINGS

EXAMPLES = ("qubit-dephasing", "haken-strobl", "spin-tumbling", "fmo")
CONFIDENCE = 0.95


def curves(model, step, **settings):
    """Means and standard errors after the first output time."""
    result = qn.run(model, backend="native", step=step, reference=False, progress=False, **settings)
    return np.array([list(result.mean.values()), list(result.stderr.values())])[..., 1:]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    seeds = parser.parse_args().seeds
    print(f"| model | points | variance cut | scatter ÷ error bar | {CONFIDENCE:.0%} bars cover |")
    print("|---|--:|--:|--:|--:|")
    width = stats.t.ppf((1 + CONFIDENCE) / 2, FEWEST_SCRAMBLINGS - 1)
    for name in EXAMPLES:
        model = qn.load(name)
        step = qn.compile(model).step
        # The same circuits on many more trajectories, so that step bias plays no part.
        truth, _ = curves(model, step, sampling="sobol", trajectories=2**19, seed=seeds)
        for points in 64, 1024:
            count = FEWEST_SCRAMBLINGS * points
            _, plain = curves(model, step, trajectories=count, seed=seeds)
            runs = [
                curves(model, step, sampling="sobol", trajectories=count, seed=seed) for seed in range(seeds)
            ]
            means, errors = np.swapaxes(runs, 0, 1)
            scatter = means.var(axis=0, ddof=1).sum()
            print(
                f"| {name} | {points} | {(plain**2).sum() / scatter:.1f} "
                f"| {np.sqrt(scatter / (errors**2).mean(axis=0).sum()):.2f} "
                f"| {(abs(means - truth) <= width * errors).mean():.1%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
