"""Test the estimates of a bath's two errors on random small models. It takes a few minutes.

The circuit without its step is a Gaussian bath of the fitted correlation, so HEOM gives its mean exactly.
The method's error is that against HEOM of the true bath. The step bias is the sampled circuit against it.
The factors in qnoise/accuracy/baths/error.py were chosen on seeds 0 to 3, so any other seed is a fair test.
"""

import argparse
import warnings
from itertools import pairwise

import numpy as np
from bath_models import models

import qnoise as qn
from qnoise.accuracy.baths.error import bath_error
from qnoise.accuracy.baths.fit import fit_baths
from qnoise.compiler.formulas.baths import dressed
from qnoise.model.model import replaced
from qnoise.reference import ReferenceUnavailable, solve_reference
from qnoise.reference.evolution import Budget, stops
from qnoise.reference.hierarchy import Hierarchy, Mode, ModeCoupling
from qnoise.reference.system import System

TOLERANCE, TRAJECTORIES = 0.02, 2**17
BANDS = (40, 77, 150, 400)
KELVIN = 1.309203e-4  # rad/fs


def without_step(model, depth):
    system = System.of(replaced(dressed(model), baths=model.baths), 100)
    couplings = [
        ModeCoupling(
            matrix,
            [Mode(fit.coloured, -bath.reorganization / bath.tau, 1 / bath.tau, np.asarray)],
            None,
            fit.white,
        )
        for matrix, bath, fit in zip(system.baths, model.baths, fit_baths(model), strict=True)
    ]
    return Hierarchy(system, Budget(1e12, 1e8), stops(system)).mean(couplings, depth)


def measure(model):
    """The error of populations, that of any observable, and both kinds of error over their estimates."""
    truth, limit = solve_reference(model), without_step(model, 8 if len(model.baths) > 2 else 14)
    errors = np.abs(limit - truth.values).max(axis=0)
    run = qn.run(
        model,
        backend="native",
        tolerance=TOLERANCE,
        trajectories=TRAJECTORIES,
        seed=1,
        reference=False,
        progress=False,
    )
    mean, stderr, bias = (np.transpose(list(each.values())) for each in (run.mean, run.stderr, run.bias))
    # What the reference's accuracy or chance could explain does not count against an estimate.
    method = (errors - truth.accuracy).clip(0) / bath_error(model).max(axis=0)
    step = (np.abs(mean - limit) - 3 * stderr).max(axis=0).clip(0) / bias.max(axis=0)
    return errors[:2].max(), errors.max(), method.max(), step.max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=4)
    parser.add_argument("--models", type=int, default=60)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qn.QnoiseWarning)
    rows = []
    for model in models(arguments.seed, arguments.models):
        try:
            rows.append([round(model.baths[0].temperature / KELVIN), *measure(model)])
            print(f"{model.name:52}", *(f"{value:.4f}" for value in rows[-1][1:]), flush=True)
        except ReferenceUnavailable:
            print(f"{model.name:52} has no reference")
    table = np.array(rows)
    print(
        "\n| kelvin | models | populations: median | worst | coherences too: worst |\n|---|--:|--:|--:|--:|"
    )
    for low, high in pairwise(BANDS):
        _, populations, every, *_ = table[(low <= table[:, 0]) & (table[:, 0] < high + (high == BANDS[-1]))].T
        figures = (f"{value:.4f}" for value in (np.median(populations), populations.max(), every.max()))
        print(f"| {low} to {high} | {len(every)} |", " | ".join(figures), "|")
    for name, ratios in ("method's error", table[:, 3]), ("step bias", table[:, 4]):
        seen = ratios[ratios > 0]
        print(
            f"{name} over its estimate, in the {len(seen)} models where it shows: "
            f"median {np.median(seen):.2f}, worst {seen.max():.2f}, above 1 in {np.sum(seen > 1)}"
        )


if __name__ == "__main__":
    main()
