"""A model's baths, gathered by the operator that they act through, each with the fit of its circuit."""

from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qnoise.accuracy.baths.correlation import fit_correlation
from qnoise.accuracy.baths.fit import BathFit, fit_conserved, fit_measured
from qnoise.accuracy.baths.lines import find_lines, pooled, pulse_rate
from qnoise.accuracy.rates import NEGLIGIBLE_PHASE_VARIANCE, Scales
from qnoise.model import Model, Operator, PauliSum
from qnoise.physics.baths.exponentials import ExponentialSum
from qnoise.physics.baths.kinds import environment
from qnoise.physics.operators import bracket, eigenvalue_ranges, entries, is_diagonal, is_zero
from qnoise.reference.subspace import on_reachable_levels


class Coupling(NamedTuple):
    """An operator, with all the baths on it."""

    operator: Operator
    fit: BathFit


@lru_cache(maxsize=4)
def fit_baths(model: Model) -> tuple[Coupling, ...]:
    """Operators whose baths are alike, such as the sites of an aggregate, share a fit."""
    reached, span = on_reachable_levels(model), float(model.times[-1] - model.start)
    on_operator = defaultdict(list)
    for number, width in enumerate(eigenvalue_ranges(bath.operator for bath in reached.baths)):
        if width:  # A multiple of the identity moves nothing.
            on_operator[_content(model.baths[number].operator), float(f"{width:.9g}")].append(number)
    if not span:
        return ()
    fastest = Scales(reached).frequency_and_clash(span / 100)[0] + pulse_rate(model) + 1 / span
    alike = defaultdict(list)
    for (_, width), numbers in on_operator.items():
        baths = tuple(environment(model.baths[number]) for number in numbers)
        alike[baths, width, _is_conserved(reached.baths[numbers[0]].operator, reached)].append(numbers[0])
    correlations = {key: fit_correlation(*key[:2], span, fastest) for key in alike}
    noises = {number: correlations[key].covariance for key in alike for number in alike[key]}
    lines = find_lines(reached, noises)
    fits: dict[int, BathFit] = {}
    for key, numbers in alike.items():
        _, width, is_conserved = key
        if is_conserved:
            fit = fit_conserved(correlations[key])
        else:
            negligible = NEGLIGIBLE_PHASE_VARIANCE / (width / 2) ** 2 / (fastest * span)
            fit = fit_measured(correlations[key], pooled([lines[k] for k in numbers]), width, negligible)
            # Other baths may take most of the motion, but need not reach what this one acts on.
            alone = find_lines(reached, {k: noises[k] for k in numbers}) if len(alike) > 1 else lines
            points, shares, _ = pooled([alone[k] for k in numbers])
            excess = ExponentialSum(
                fit.excess.white / 2, *np.array([fit.excess.amplitudes, fit.excess.rates])
            ).transform(points)
            ratios = excess.real / abs(noises[numbers[0]].transform(points).real)
            fit = replace(fit, relative_excess=float(shares @ ratios))
        fits |= dict.fromkeys(numbers, fit)
    return tuple(Coupling(model.baths[number].operator, fits[number]) for number in sorted(fits))


def _content(operator: Operator) -> Any:
    if isinstance(operator, PauliSum):
        return frozenset(operator.terms.items())
    matrix = entries(operator)
    return matrix.rows.tobytes(), matrix.columns.tobytes(), matrix.values.tobytes()


def _is_conserved(operator: Any, model: Model) -> bool:
    parts: tuple[Any, ...] = (*model.jumps, *model.drives, *model.pulses, *model.channels, *model.baths)
    others: list[Any] = [model.hamiltonian, *(part.operator for part in parts)]
    is_on_sites = is_diagonal(operator)
    return all((is_on_sites and is_diagonal(each)) or is_zero(bracket(operator, each)) for each in others)
