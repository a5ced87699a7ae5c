"""The errors that runs with baths state, against their distance from HEOM, on random small models."""

import argparse
import warnings

import numpy as np
from bath_models import models

import qnoise as qn
from qnoise.reference import ReferenceUnavailable, solve_reference

CHANCE = 4
"""Standard errors that the worst of a model's 64 values may be off by chance."""


def measure(model, trajectories):
    """The largest error and stated error, what neither explains, and what chance leaves of the largest."""
    truth = solve_reference(model, effort=2)
    run = qn.run(model, trajectories=trajectories, seed=1, reference=False, progress=False)
    mean, stderr, bias, bath = (
        np.transpose(list(each.values())) for each in (run.mean, run.stderr, run.bias, run.bath_error)
    )
    error, stated, doubt = abs(mean - truth.values), bias + bath, CHANCE * stderr + truth.accuracy
    is_curved = any("more classical noise" in note for note in run.notes)
    treatment = "not linear" if is_curved else "extrapolated" if run.raw_mean else "plain"
    sizes = error.max(), stated.max(), (error - stated - doubt).max(), (error - doubt).flat[error.argmax()]
    return treatment, bool(run.notes), *sizes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--models", type=int, default=60)
    parser.add_argument("--trajectories", type=int, default=2**16)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qn.QnoiseWarning)
    rows = {}
    for model in models(arguments.seed, arguments.models):
        try:
            treatment, *row = measure(model, arguments.trajectories)
        except ReferenceUnavailable:
            print(f"{model.name:58} has no reference", flush=True)
            continue
        rows.setdefault(treatment, []).append(row)
        print(f"{model.name:58} {treatment:12}", *(f"{value:7.4f}" for value in row[1:]), flush=True)
    print(
        "\n| mean | models | warned | error: median | worst | beyond stated | resolved | error/stated |"
        "\n|---|--:|--:|--:|--:|--:|--:|--:|"
    )
    for treatment, listed in rows.items():
        warned, error, stated, beyond, resolved = np.transpose(listed)
        ratios = (error / stated)[resolved > 0]
        typical = f"{np.median(ratios):.2f}" if len(ratios) else ""
        print(
            f"| {treatment} | {len(error)} | {warned.sum():.0f} | {np.median(error):.3f} | {error.max():.3f} "
            f"| {np.sum(beyond > 1e-6)} | {len(ratios)} | {typical} |"
        )


if __name__ == "__main__":
    main()
