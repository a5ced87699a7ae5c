"""The two kinds of noise that are given by data: a power spectrum, and recorded paths."""

from dataclasses import replace
from typing import Any

import numpy as np

from qnoise.arrays import Reals
from qnoise.checks import at, flag, read_only, shown
from qnoise.errors import InputError, warn
from qnoise.model.expressions.dimensions import ENERGY, HERTZ, Measure
from qnoise.model.expressions.functions import real_function
from qnoise.model.reading.sources import real_table, require_cover, require_increasing, warn_of_other_units
from qnoise.model.reading.units import Dimension, Units
from qnoise.physics.noise.recorded import RecordedNoise
from qnoise.physics.noise.spectrum import SpectrumNoise
from qnoise.physics.parts import Recorded, Spectrum

_FEWEST_SAMPLES = 16
_UNLIKE_SPREADS = 6


def read_spectrum(units: Units, noise: Spectrum, start: float, stop: float) -> SpectrumNoise:
    process = read_density(units, noise, "rate")
    process.draws(np.array([start, stop]))  # refuses a band too wide for the span
    return process


def read_density(units: Units, given: Spectrum, dimension: Dimension) -> SpectrumNoise:
    """The table of a function of frequency, which is a rate for noise and an energy for a bath."""
    with at("unit"):
        scale = units.positive(1 if given.unit is None else f"1 {given.unit}", dimension)
    place = Measure(scale, units.place(dimension).powers)
    if given.frequency_unit is not None:
        with at("frequency_unit"):
            units.positive(f"1 {given.frequency_unit}", "energy")
            units = replace(Units.of({"energy": given.frequency_unit, "time": units.time}), scope=units.scope)
    energy = units.factor("energy")
    frequency = Measure(energy, HERTZ if str(units.energy).endswith("Hz") else ENERGY)
    if isinstance(given.density, str) or callable(given.density):
        with at("band"):
            low, high = _band(units, given.band)
        with at("density"):
            density = real_function(given.density, units.scope, place, w=frequency)
            process = SpectrumNoise.from_function(lambda omega: scale * density(omega / energy), low, high)
        if given.frequency_unit is None and str(units.energy).endswith("Hz") and np.ptp(process.densities):
            _warn(
                f"The spectrum's w is in the model's unit of energy, so it is ω/2π in {units.energy} and not "
                f'the angular frequency ω. Set frequency_unit = "{units.energy}" to confirm that, or '
                f'"rad/{units.time}" for an angular w and band.'
            )
    elif given.band is not None:
        raise InputError("band: a table's first and last rows set the band. Remove band.")
    else:
        with at("density"):
            frequencies, densities = real_table(
                given.density, units, {"frequency": units.place("energy"), "density": place}
            ).T
            warn_of_other_units(given.density, units, times=False)
            require_increasing(frequencies, "the frequencies in the first column")
            if frequencies[0] < 0:
                raise InputError(
                    f"found the frequency {frequencies[0]:g}. Spectra are even or odd: give ω ≥ 0 only."
                )
            for row in np.flatnonzero(densities < 0)[:1]:
                raise InputError(
                    f"it is {densities[row]:g} at {frequencies[row]:g}. Make it zero or positive."
                )
            process = SpectrumNoise(
                tuple((frequencies * energy).tolist()), tuple((densities * scale).tolist())
            )
    return process


def _band(units: Units, value: Any) -> tuple[float, float]:
    band = np.empty(0) if value is None else units.reals(value, "energy")
    if band.shape != (2,) or not 0 <= band[0] < band[1]:
        raise InputError(f"found {shown(value)}. Give band = [lowest, highest] frequency, from 0 upwards.")
    return float(band[0]), float(band[1])


def read_recording(
    units: Units, noise: Recorded, operators: int, start: float, stop: float
) -> list[RecordedNoise]:
    """One process per operator."""
    with at("cut"):
        cut = flag(noise.cut)
    with at("subtract_mean"):
        centred = noise.subtract_mean is not None and flag(noise.subtract_mean)
    with at("spacing"):
        spacing = None if noise.spacing is None else units.positive(noise.spacing, "time")
    with at("unit"):
        own = units if noise.unit is None else Units.of({"energy": noise.unit, "time": units.time or "s"})
        energy = units.factor("energy", own.energy)
    with at("paths"):
        table = real_table(noise.paths, units, {}, at_least=2 if spacing is None else 1)
        warn_of_other_units(noise.paths, own, times=spacing is None)
        times, series = _samples(table, spacing, start)
        if operators > 1 and len(series) != operators:
            raise InputError(
                f"found {len(series)} columns of samples for {operators} operators. Give one for each, "
                "after a column of times unless spacing is set."
            )
        groups = series.reshape(operators, -1, len(times)) * energy
        for group in groups:
            _warn_of_unlike_columns(group / energy, first=int(spacing is None))
        means = groups.mean(axis=(1, 2), keepdims=True)
        if centred:
            groups -= means
        elif noise.subtract_mean is None and (abs(means.ravel()) > 3 * groups.std(axis=(1, 2))).any():
            _warn(
                "The mean of the recorded paths dwarfs their spread and adds to the Hamiltonian. Set "
                "subtract_mean = true if the Hamiltonian holds it already, or false to keep it."
            )
        if cut:
            if not _evenly_spaced(times):
                raise InputError(
                    "the times are not evenly spaced, so they cannot be cut. Resample them evenly."
                )
            spacing = (times[-1] - times[0]) / (len(times) - 1)
            processes = [RecordedNoise.cut(spacing, group, start, stop) for group in groups]
        else:
            require_cover(times, start, stop)
            last = np.searchsorted(times, stop) + 1
            processes = [RecordedNoise(times[: max(2, last)], group[:, : max(2, last)]) for group in groups]
    if len(processes[0].paths) == 1:
        _warn(
            "The recording holds one path, so every trajectory meets the same noise. Give more columns, or "
            "a longer recording with cut = true."
        )
    return [RecordedNoise(read_only(one.times.copy()), read_only(one.paths.copy())) for one in processes]


def _samples(table: Reals, spacing: float | None, start: float) -> tuple[Reals, Reals]:
    """The times, and one row for each column of samples."""
    if spacing is None:
        if table.shape[1] == 1:
            raise InputError("found one column. Put the times in a column before it, or set spacing.")
        require_increasing(table[:, 0], "without spacing the first column holds the times, which")
        counts_frames = table.shape[1] > 2 and len(table) > 3 and (np.diff(table[:, 0]) == 1).all()
        if counts_frames and _evenly_spaced(table[:, 1]):
            raise InputError(
                "the first two columns look like frame numbers and times. "
                "Leave out the first with columns = […]."
            )
        return table[:, 0], table[:, 1:].T
    if table.shape[1] > 1 and len(table) > 2 and _evenly_spaced(table[:, 0]):
        raise InputError(
            "the first column looks like times or frame numbers. "
            "Leave it out with columns = […], or remove spacing."
        )
    return start + spacing * np.arange(len(table)), table.T


def _warn_of_unlike_columns(series: Reals, first: int) -> None:
    """Warn if the columns fall into two sets whose means, or whose spreads, are far apart.

    Static disorder also gives each path a mean of its own, but those scatter and leave no such gap.
    """
    means, spreads = series.mean(axis=1), series.std(axis=1)
    moving = np.flatnonzero(spreads > 1e-12 * abs(means))
    if len(series) < 2 or series.shape[1] < _FEWEST_SAMPLES or not len(moving):
        return
    drift = np.std([part.mean(axis=1) for part in np.array_split(series, 8, axis=1)], axis=0)
    pair = _across_gap(means, max(10 * drift.max(), 2 * spreads.max()))
    if not pair and len(moving) > 1:
        pair = moving[_across_gap(np.log(spreads[moving]), np.log(_UNLIKE_SPREADS))].tolist()
    if pair:
        one, other = (f"column {first + k} is {means[k]:.3g} ± {spreads[k]:.2g}" for k in sorted(pair))
        _warn(
            f"The recorded columns are pooled as paths of one process, but do not look alike: {one} and "
            f"{other} (counting from 0). If they are different quantities, keep only the energy with "
            "columns = […], or "
            "give each column its own operator."
        )


def _across_gap(values: Reals, least: float) -> list[int]:
    """The two values beside the widest gap, if it exceeds `least` and dwarfs the scatter on either side."""
    order = np.argsort(values)
    ranked = values[order]
    cut = int(np.diff(ranked).argmax()) + 1
    # A handful of columns has no scatter to speak of, and may all be different quantities.
    scatter = max(ranked[:cut].std(), ranked[cut:].std()) if len(ranked) > 5 else 0
    return (
        order[cut - 1 : cut + 1].tolist() if ranked[cut] - ranked[cut - 1] > max(least, 10 * scatter) else []
    )


def _evenly_spaced(times: Reals) -> bool:
    even, spacing = np.linspace(times[0], times[-1], len(times), retstep=True)
    return bool(spacing > 0 and abs(times - even).max() < 0.01 * spacing)


def _warn(message: str) -> None:
    warn(message)
