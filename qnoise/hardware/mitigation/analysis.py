"""Builds a result from the shots saved in a journal. This needs neither the compiler nor the device."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qnoise.arrays import Reals
from qnoise.hardware.jobs.journal import Journal
from qnoise.hardware.jobs.ledger import charges_in_words
from qnoise.hardware.jobs.plan import Charge
from qnoise.hardware.mitigation.estimator import Calibrations, Estimate, Estimator, ReadoutCalibration, Tally
from qnoise.hardware.mitigation.extrapolation import extrapolate
from qnoise.ir.program import Bias, unextrapolated_shares
from qnoise.model import Model
from qnoise.results import files
from qnoise.results.build import build_result
from qnoise.results.result import Result
from qnoise.results.statistics import Statistics
from qnoise.results.tomography import measured_model
from qnoise.sampling.experiment import kept_trajectories
from qnoise.settings import Settings
from qnoise.simulators.sample import Sample

# These thresholds are rules of thumb.
FEWEST_KEPT_SHOTS = 30
LEAST_READOUT_CONTRAST = 0.2
"""Readout correction divides by 1 − e₀ − e₁, so a qubit with less is left uncorrected."""
VIOLATION_TO_WARN = 0.02
"""The fraction of shots that may break a conservation law without a warning."""
UNTESTED_SIGNAL_TO_WARN = 0.7
"""With only two noise levels, the correction of a weaker signal gets a warning."""
ERROR_RATIO_TO_WARN = 1.1
"""The standard error may exceed its target by this factor without a warning."""


class Analysis:
    def __init__(self, journal: Journal) -> None:
        self._journal, self._plan = journal, journal.plan
        with files.reading(journal.folder / "run.json"):
            self._model = Model.from_dict(self._plan.model)
            self._settings = Settings.from_dict(self._plan.settings)
        self._notes: list[str] = []
        first_copy = len(self._model.times) * len(self._plan.bases)
        self._copies = {fold: copy for copy, fold in enumerate(self._plan.folds, first_copy)}
        self._selected: list[Charge] = []
        self._discarded = np.zeros(len(self._model.times))
        self._signals: list[float | None] = [None] * len(self._model.times)
        self._unselected: list[float] = []
        self._too_weak: list[float] = []
        self._untested: list[float] = []
        self._violations: list[tuple[float, float, str]] = []
        self._places: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for number, job in enumerate(self._plan.jobs):
            for position, piece in enumerate(job.pieces):
                self._places[piece.circuit].append((number, position))

    def result(self) -> Result:
        plan, settings, remedies = self._plan, self._settings, self._plan.remedies
        calibrations = self._calibrations() if remedies.readout_correction else {}
        corrects = remedies.readout_correction or remedies.post_select
        raw: list[list[Estimate]] = [[] for _ in self._model.times]
        corrected: list[list[Estimate]] = [[] for _ in self._model.times]
        extra = np.zeros((len(self._model.times), len(plan.bases[0].weights)))
        for circuit, (time, basis) in enumerate(np.ndindex(len(self._model.times), len(plan.bases))):
            measurement, tallies = plan.bases[basis], self._tallies(circuit)
            estimator = Estimator(measurement.strings, np.array(measurement.weights), plan.measured[circuit])
            raw[time].append(estimator.estimate(tallies, {}, plan.shots))
            if not remedies.post_select:
                self._check_conservation(estimator, circuit, tallies, calibrations)
            if corrects:
                estimate, variance = self._corrected(estimator, circuit, tallies, calibrations)
                corrected[time].append(estimate)
                extra[time] += variance

        final = corrected if corrects else raw
        statistics = self._statistics(final)
        extra += [_calibration_variance(estimates) for estimates in final]
        self._note_limits(float(np.sqrt(statistics.stderr**2 + extra).max()))
        if shares := unextrapolated_shares(plan.compiled):
            raw = [
                [
                    each._replace(values=k * each.values, shot_variance=k**2 * each.shot_variance)
                    for k, each in zip(shares, bases, strict=True)
                ]
                for bases in raw
            ]
        return build_result(
            self._model,
            settings,
            statistics,
            compiled=plan.compiled,
            bias=Bias(plan.bias_method, np.array(plan.bias)),
            raw=self._statistics(raw) if corrects or shares else None,
            extra_variance=extra if extra.any() else None,
            details={"device": self._details(calibrations)},
            notes=self._notes,
        )

    def _tallies(self, circuit: int) -> list[Tally]:
        bits = len(self._plan.measured[circuit])
        return [
            tally
            for job, position in self._places[circuit]
            for tally in Tally.split(job, self._journal.counts(self._plan.jobs[job], position), bits)
        ]

    def _calibrations(self) -> Calibrations:
        calibrations, unreadable = {}, set()
        for number, job in enumerate(self._plan.jobs):
            zeros, ones = (
                np.unpackbits(self._journal.counts(job, k), axis=-1, bitorder="little") for k in (0, 1)
            )
            for bit, qubit in enumerate(self._plan.measured[-1]):
                readout = ReadoutCalibration.of(zeros[..., bit], ones[..., bit])
                if 1 - readout.rates.sum() >= LEAST_READOUT_CONTRAST:
                    calibrations[number, qubit] = readout
                else:
                    unreadable.add(qubit)
        if unreadable:
            self._notes.append(
                f"The readout of qubits {sorted(unreadable)} was too poor to correct, so it was not."
            )
        return calibrations

    def _check_conservation(
        self, plain: Estimator, circuit: int, tallies: list[Tally], calibrations: Calibrations
    ) -> None:
        if charges := self._plan.charges[circuit]:
            broken = 1 - replace(plain, charges=charges).kept(tallies, calibrations)
            if broken > max(
                VIOLATION_TO_WARN, FEWEST_KEPT_SHOTS / (self._settings.planned * self._plan.shots)
            ):
                time = self._model.times[circuit // len(self._plan.bases)]
                self._violations.append((broken, time, _names(charges)))

    def _corrected(
        self, plain: Estimator, circuit: int, tallies: list[Tally], calibrations: Calibrations
    ) -> tuple[Estimate, Reals]:
        """One circuit's mitigated estimate, and the systematic variance of its extrapolation.

        Where post-selection is optional and both ways can be extrapolated, the smaller total variance wins.
        """
        plan, time = self._plan, circuit // len(self._plan.bases)
        folded = {fold: self._tallies(copy) for fold, copy in self._copies.items() if fold.circuit == circuit}
        options = [plain]
        if plan.remedies.post_select and plan.charges[circuit]:
            selecting = replace(plain, charges=plan.charges[circuit])
            if self._keeps_enough(selecting, tallies, calibrations):
                # In a qubit model most bits of a rejected shot are right, so selection may lose accuracy.
                optional = self._model.levels is None and not self._settings.post_select
                options = [selecting, plain] if optional else [selecting]
            elif self._settings.post_select:
                self._discarded[time] = max(self._discarded[time], 1 - selecting.kept(tallies, {}))
                self._unselected.append(self._model.times[time])

        sizes = np.linalg.norm(plain.weights[:, [bool(each) for each in plain.strings]], axis=1)
        estimates = [each.estimate(tallies, calibrations, plan.shots) for each in options]
        found = []
        for estimator, estimate in zip(options, estimates, strict=True):
            if folded and all(self._keeps_enough(estimator, each, calibrations) for each in folded.values()):
                copies = {fold: estimator.estimate(folded[fold], calibrations, plan.shots) for fold in folded}
                mixed, kept = estimator.mixed_values(), estimator.kept(folded[max(folded)], calibrations)
                if each := extrapolate(estimate, copies, plan.stride, mixed, sizes, max(1 - kept, 0)):
                    found.append((estimator, each))
        estimator, estimate, variance = options[0], estimates[0], np.zeros(len(sizes))
        if found:
            estimator, (estimate, signal, variance) = min(
                found, key=lambda each: each[1].total_variance(sizes)
            )
            self._signals[time] = min(signal, self._signals[time] or np.inf)
            if len(folded) == 1 and signal < UNTESTED_SIGNAL_TO_WARN:
                self._untested.append(self._model.times[time])
        elif folded:
            self._too_weak.append(self._model.times[time])
        if estimator.charges:
            self._selected += estimator.charges
            self._discarded[time] = max(self._discarded[time], 1 - estimator.kept(tallies, {}))
        return estimate, variance

    def _keeps_enough(self, estimator: Estimator, tallies: list[Tally], calibrations: Calibrations) -> bool:
        shots = self._plan.shots * sum(tally.shares.shape[0] for tally in tallies)
        kept = min(estimator.kept(tallies, known) for known in ({}, calibrations))
        return round(kept * shots) >= FEWEST_KEPT_SHOTS

    def _statistics(self, estimates: Sequence[Sequence[Estimate]]) -> Statistics:
        keep = kept_trajectories(measured_model(self._model, self._settings.density), self._settings)
        statistics = Statistics(self._settings.sobol_points or 1, keep)
        values = np.array([np.sum([each.values for each in bases], axis=0) for bases in estimates])
        variance = np.array([np.sum([each.shot_variance for each in bases], axis=0) for bases in estimates])
        statistics.add(Sample(values, variance))
        return statistics

    def _note_limits(self, largest_error: float) -> None:
        settings = self._settings
        if self._unselected:
            self._notes.append(
                f"At {len(set(self._unselected))} output time(s), first at t = {self._unselected[0]:g}, "
                f"fewer than {FEWEST_KEPT_SHOTS} shots were left. Those points are not post-selected."
            )
        if self._too_weak:
            self._notes.append(
                f"At {len(set(self._too_weak))} output time(s), first at t = {self._too_weak[0]:g}, the "
                "signal is too weak to be corrected for gate errors. Those points keep them, outside their "
                "error bars. Use a larger --tolerance, earlier times or more shots."
            )
        if self._untested:
            self._notes.append(
                f"At {len(set(self._untested))} output time(s), first at t = {self._untested[0]:g}, a large "
                "correction for gate errors rests on two noise levels, which cannot test the shape of the "
                "decay. Their error bars are only a guess. A larger --tolerance makes the correction smaller."
            )
        if self._violations:
            share, time, names = max(self._violations)
            self._notes.append(
                f"At t = {time:g}, {share:.0%} of the shots break a conservation law ({names}). That is "
                "device noise, which the error bars leave out. Add --mitigate to correct it."
            )
        if self._plan.shots == 1:
            self._notes.append(
                "With one shot, shot error cannot be told apart and counts as trajectory error."
            )
        if settings.target_error and largest_error > ERROR_RATIO_TO_WARN * settings.target_error:
            self._notes.append(
                f"The largest standard error is {largest_error:.2g}, above the target of "
                f"{settings.target_error:g}. The shots were allotted beforehand, for an ideal device."
            )

    def _details(self, calibrations: Calibrations) -> dict[str, Any]:
        plan = self._plan
        submissions = [each for job in plan.jobs for each in self._journal.entry(job).submissions]
        estimate, charges = plan.estimate, self._journal.ledger.charges()
        cost = charges_in_words(charges, len(plan.jobs))
        cost = cost or f"{estimate['qpu_seconds']:,.1f} QPU seconds (estimated)"
        details = {
            "name": plan.device,
            "instance": plan.instance,
            **{key: estimate[key] for key in ("executions", "jobs", "fidelity", "two_qubit_gates")},
            "job_ids": [each.id for each in submissions if each.state == "done"],
            "estimated_qpu_seconds": estimate["qpu_seconds"],
            **charges,
            "summary": [f"Cost: {estimate['executions']:,} executions, {cost}"],
        }
        details["mitigation"] = plan.remedies.model_dump()
        if any(details["mitigation"].values()):
            details["summary"].append(f"Mitigation: {plan.remedies.in_words()}")
        if plan.remedies.post_select:
            details["discarded"] = self._discarded.tolist()
            share = f"{self._discarded.min():.1%} to {self._discarded.max():.1%} of a time's shots"
            details["summary"].append(
                f"Post-selection on {_names(self._selected)} discarded {share}."
                if self._selected
                else "Post-selection discarded nothing: that would not have helped."
            )
        if plan.remedies.extrapolation:
            details["signal"], details["too_weak"] = self._signals, sorted(set(self._too_weak))
            details["untested"] = sorted(set(self._untested))
            if known := [each for each in self._signals if each is not None]:
                details["summary"].append(
                    f"Extrapolation undid a loss of up to {1 - min(known):z.0%} of the signal."
                )
        if plan.remedies.readout_correction:
            details["readout"] = [
                {"job": job, "qubit": qubit, "misread": readout.rates.tolist()}
                for (job, qubit), readout in calibrations.items()
            ]
        return details


def _names(charges: Iterable[Charge]) -> str:
    return " and ".join(dict.fromkeys(charge.name for charge in charges))


def _calibration_variance(bases: Sequence[Estimate]) -> Reals:
    """The variance Σ_r (Σ_b δ_rb)², where δ_rb is the shift of basis b by the error of readout rate r.

    The rates have independent errors, but the bases share them, so a rate's shifts add before squaring.
    """
    zero = np.zeros(len(bases[0].values))
    rates = sorted({rate for each in bases for rate in each.shifts})
    return sum((sum((each.shifts.get(rate, zero) for each in bases), zero) ** 2 for rate in rates), zero)
