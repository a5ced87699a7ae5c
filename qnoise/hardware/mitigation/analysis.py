"""From a journal's shots to a result. It needs neither the compiler nor the device."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qnoise.arrays import Reals
from qnoise.hardware.jobs.journal import Journal
from qnoise.hardware.jobs.ledger import charges_in_words
from qnoise.hardware.mitigation.estimator import Calibrations, Estimate, Estimator, Readout, Tally
from qnoise.model import Model
from qnoise.results import files
from qnoise.results.build import build_result
from qnoise.results.result import Result
from qnoise.results.sample import Bias, Sample
from qnoise.results.statistics import Statistics
from qnoise.results.tomography import measured_model
from qnoise.sampling.experiment import kept_trajectories
from qnoise.settings import Settings

FEWEST_KEPT_SHOTS = 30
LEAST_READOUT_CONTRAST = 0.2
TARGET_SLACK = 1.1


class Analysis:
    def __init__(self, journal: Journal) -> None:
        self._journal, self._plan = journal, journal.plan
        with files.reading(journal.folder / "run.json"):
            self._model = Model.from_dict(self._plan.model)
            self._settings = Settings.from_dict(self._plan.settings)
        self._notes: list[str] = []
        self._discarded = np.zeros(len(self._model.times))
        self._unselected: list[float] = []
        self._places: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for number, job in enumerate(self._plan.jobs):
            for position, piece in enumerate(job.pieces):
                self._places[piece.circuit].append((number, position))

    def result(self) -> Result:
        plan, settings = self._plan, self._settings
        calibrations = self._calibrations() if settings.readout_correction else {}
        corrects = settings.readout_correction or settings.post_select
        raw: list[list[Estimate]] = [[] for _ in self._model.times]
        corrected: list[list[Estimate]] = [[] for _ in self._model.times]
        for circuit, (time, basis) in enumerate(np.ndindex(len(self._model.times), len(plan.bases))):
            tallies = self._tallies(circuit)
            measurement = plan.bases[basis]
            estimator = Estimator(measurement.strings, np.array(measurement.weights), plan.measured[circuit])
            raw[time].append(estimator.estimate(tallies, {}, plan.shots))
            if settings.post_select:
                estimator = self._selecting(estimator, tallies, calibrations, time)
            if corrects:
                corrected[time].append(estimator.estimate(tallies, calibrations, plan.shots))

        final = corrected if corrects else raw
        statistics = self._statistics(final)
        extra = np.array([_calibration_variance(estimates) for estimates in final])
        self._note_limits(float(np.sqrt(statistics.stderr**2 + extra).max()))
        return build_result(
            self._model,
            settings,
            statistics,
            compiled=plan.compiled,
            bias=Bias(plan.bias_method, np.array(plan.bias)),
            raw=self._statistics(raw) if corrects else None,
            extra_variance=extra if calibrations else None,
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
                readout = Readout.of(zeros[..., bit], ones[..., bit])
                if 1 - readout.rates.sum() >= LEAST_READOUT_CONTRAST:
                    calibrations[number, qubit] = readout
                else:
                    unreadable.add(qubit)
        if unreadable:
            self._notes.append(
                f"The readout of qubits {sorted(unreadable)} was too poor to correct, so it was not."
            )
        return calibrations

    def _selecting(
        self, plain: Estimator, tallies: list[Tally], calibrations: Calibrations, time: int
    ) -> Estimator:
        selecting = replace(plain, sites=self._plan.sites)
        kept = selecting.kept(tallies, {})
        self._discarded[time] = max(self._discarded[time], 1 - kept)
        shots = self._settings.planned * self._plan.shots
        if min(kept, selecting.kept(tallies, calibrations)) * shots >= FEWEST_KEPT_SHOTS:
            return selecting
        self._unselected.append(self._model.times[time])
        return plain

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
                f"fewer than {FEWEST_KEPT_SHOTS} shots were one-hot. Those points are not post-selected."
            )
        if self._plan.shots == 1:
            self._notes.append(
                "With one shot, shot error cannot be told apart and counts as trajectory error."
            )
        if settings.target_error and largest_error > TARGET_SLACK * settings.target_error:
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
        if self._settings.post_select:
            details["discarded"] = self._discarded.tolist()
            least, most = self._discarded.min(), self._discarded.max()
            details["summary"].append(
                f"Post-selection discarded {least:.1%} to {most:.1%} of a time's shots."
            )
        if self._settings.readout_correction:
            details["readout"] = [
                {"job": job, "qubit": qubit, "misread": readout.rates.tolist()}
                for (job, qubit), readout in calibrations.items()
            ]
        return details


def _calibration_variance(bases: Sequence[Estimate]) -> Reals:
    """Rates err independently, but each moves all the bases that it corrects together."""
    zero = np.zeros(len(bases[0].values))
    rates = sorted({rate for each in bases for rate in each.shifts})
    return sum((sum((each.shifts.get(rate, zero) for each in bases), zero) ** 2 for rate in rates), zero)
