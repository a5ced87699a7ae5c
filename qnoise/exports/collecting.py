"""From the counts of exported circuits to a result."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qnoise.arrays import Reals
from qnoise.errors import InputError, warn
from qnoise.exports.counts import Declared, Histogram, read_counts
from qnoise.exports.outcomes import KEYS, Spelling
from qnoise.ir.emit.qasm import DIALECTS
from qnoise.ir.gates import Basis, Block
from qnoise.ir.program import Bias, unextrapolated_shares
from qnoise.model import Model
from qnoise.results import files
from qnoise.results.build import build_result
from qnoise.results.result import Result
from qnoise.results.statistics import Statistics
from qnoise.sampling.experiment import kept_trajectories
from qnoise.settings import Settings
from qnoise.simulators.sample import Sample
from qnoise.simulators.shots import from_counts

MOST_CIRCUITS = 5_000_000

# The reversed bit order is suggested if it brings the curves this many times closer to the reference.
_MUCH_CLOSER = 3


@dataclass(frozen=True)
class _Manifest:
    model: Model
    settings: Settings
    compiled: dict[str, Any]
    qubits: int
    bases: list[Basis]
    bias: Bias
    circuits: dict[str, tuple[int, int, int]]
    """The time, basis and trajectory of each circuit."""
    files: dict[str, Declared]
    one_register: bool

    @classmethod
    def read(cls, folder: Path) -> "_Manifest":
        path = folder / "manifest.json"
        data = files.read_stored(path)
        with files.reading(path):
            settings = Settings.from_dict(data["settings"])
            if data["parameterized"] and (count := settings.planned * len(data["circuits"])) > MOST_CIRCUITS:
                raise InputError(
                    f"{path} stands for {count:,} circuits, and collect reads at most {MOST_CIRCUITS:,}. "
                    "Export fewer trajectories or output times."
                )
            circuits: dict[str, tuple[int, int, int]] = {}
            for entry in data["circuits"]:
                name, place = entry["file"], (int(entry["time_index"]), int(entry["basis"]))
                if entry["trajectory"] is None:
                    circuits |= {f"{name}#{row}": (*place, row) for row in range(settings.planned)}
                else:
                    circuits[name] = (*place, int(entry["trajectory"]))
            model = Model.from_dict(data["model"])
            return cls(
                model=model,
                settings=settings,
                compiled=data["compiled"],
                qubits=int(data["compiled"]["qubits"]),
                bases=[
                    Basis(
                        Block(()),
                        tuple(map(tuple, each["strings"])),
                        _weights(each["weights"]),
                    )
                    for each in data["bases"]
                ],
                bias=Bias(data["bias"]["method"], np.array(data["bias"]["values"], dtype=float)),
                circuits=circuits,
                files={each["file"]: _declared(each, folder, bool(model.baths)) for each in data["circuits"]},
                one_register=DIALECTS[data["language"]].one_register,
            )


def _declared(entry: Mapping[str, Any], folder: Path, has_bath: bool) -> Declared:
    is_bound = entry["trajectory"] is not None
    if "inputs" in entry:
        return Declared(is_bound or entry["inputs"] > 0, int(entry["bath_bits"]))
    if is_bound and not has_bath:
        return Declared()
    # The manifest of an earlier release does not say, but its file does.
    try:
        text = (folder / Path(entry["file"]).name).read_text(encoding="latin-1")
    except OSError:
        return Declared(bath_bits=None if has_bath else 0)
    memory = re.search(r"^bit\[(\d+)\] m;", text, re.MULTILINE)
    return Declared(is_bound or "\ninput " in text, int(memory[1]) if memory else 0)


def _weights(stored: Any) -> csr_array:
    if isinstance(stored, dict):
        places = stored["rows"], stored["columns"]
        return csr_array((stored["values"], places), shape=tuple(stored["shape"]), dtype=float)
    return csr_array(np.array(stored, dtype=float))


def collect(
    folder: str | Path,
    counts: Any,
    *,
    partial: bool = False,
    reverse_bits: bool = False,
    keys: str | None = None,
) -> Result:
    """The result that the counts of an export's circuits give, wherever they were run.

    `counts` is what a sampler or a backend gave for the files in the manifest's order: a PrimitiveResult,
    a Result, or a list of these, of BitArrays, of counts or of lists of single shots. Or it is a dict of
    any of them by file name, such as {"file name": {"bitstring": count}}; or a file that holds either.
    The results of Braket, pytket, Cirq and Azure are read too.

    Bit 0 of a string or a number is on the right, as in Qiskit; `reverse_bits` reads it on the left. In a key
    such as (0, 1) or "[0, 1]" it is on the left. `keys` says that every key is a "decimal" number, or a
    "binary" one whatever its length and brackets. Missing circuits are refused, unless `partial` is set:
    each output time then uses the trajectories that it has.

    >>> import qnoise as qn
    >>> model = qn.Model("X0", initial=["0"], times=[0.5])
    >>> manifest = qn.export(model, "circuits", trajectories=1, progress=False)
    >>> counts = {each["file"]: {"0": 77, "1": 23} for each in manifest["circuits"]}
    >>> print(qn.collect("circuits", counts).mean["N0"].round(2))
    [0.23]
    """
    if keys not in (None, *KEYS):
        raise InputError(f"--keys is {keys!r}; it must be {' or '.join(KEYS)}.")
    manifest = _Manifest.read(Path(folder))
    names = list(manifest.circuits)
    spelling = Spelling(reverse_bits, keys, manifest.one_register)
    tallies = read_counts(counts, names, manifest.qubits, manifest.files, spelling)
    shared = {_file(name) for name in tallies if not manifest.files[_file(name)].has_inputs}
    missing = [name for name in names if name not in tallies and _file(name) not in shared]
    if missing and not partial:
        raise InputError(
            f"{len(missing):,} of {len(manifest.circuits):,} circuits have no counts, the first being "
            f"{missing[0]}. Add them, or use --partial to go on with the rest."
        )
    by_time = _statistics(manifest, tallies)
    statistics = Statistics.stacked(list(by_time.values()))
    model, notes = manifest.model, []
    if missing:
        model = _at_times(model, list(by_time))
        notes.append(
            f"{len(missing):,} of {len(manifest.circuits):,} circuits have no counts. The result has "
            f"{len(by_time)} of {len(manifest.model.times)} times, each from {statistics.count:,} to "
            f"{max(each.count for each in by_time.values()):,} of {manifest.settings.planned:,} trajectories."
        )
    shots = [sum(tally.values()) for tally in tallies.values()]
    if min(shots) != max(shots):
        notes.append(f"Circuits have from {min(shots):,} to {max(shots):,} shots. Each has the same weight.")
    elif manifest.settings.shots not in (None, shots[0]):
        notes.append(f"Circuits have {shots[0]:,} shots, and not the {manifest.settings.shots:,} planned.")
    if min(shots) == 1:
        notes.append("One shot cannot tell shot error from trajectory error. Their sum, stderr, is right.")
    compiled, raw = dict(manifest.compiled), None
    if (bath := compiled.get("bath_error")) and bath["values"]:
        compiled["bath_error"] = bath | {"values": [bath["values"][time] for time in by_time]}
    if shares := unextrapolated_shares(compiled):
        bases = [
            replace(each, weights=k * each.weights) for k, each in zip(shares, manifest.bases, strict=True)
        ]
        raw = Statistics.stacked(list(_statistics(replace(manifest, bases=bases), tallies).values()))
    result = build_result(
        model,
        replace(manifest.settings, shots=min(shots)),
        statistics,
        compiled=compiled,
        raw=raw,
        bias=replace(manifest.bias, values=manifest.bias.values[list(by_time)]),
        details={"collected": {"circuits": len(tallies), "missing": len(missing), "shots": sum(shots)}},
        notes=notes,
    )
    if result.verdict and result.verdict.status == "differs" and manifest.qubits > 1:
        return _checked_for_bit_order(result, _statistics(manifest, tallies, mirrored=True))
    return result


def _statistics(
    manifest: _Manifest, tallies: Mapping[str, Histogram], mirrored: bool = False
) -> dict[int, Statistics]:
    """For each time that has any, the statistics of its trajectories that were measured in every basis."""
    shares: dict[int, dict[int, list[Any]]] = {}
    alike: dict[int, dict[int, Counter[int]]] = {}

    def share(basis: int, tally: Mapping[int, int]) -> tuple[Reals, Reals]:
        strings = "".join(f"{outcome:0{manifest.qubits}b}" for outcome in tally).encode()
        bits = np.frombuffer(strings, np.uint8).reshape(len(tally), -1) - ord("0")
        counts = np.array(list(tally.values()), dtype=float)
        return from_counts(manifest.bases[basis], bits if mirrored else bits[:, ::-1], counts)

    for name, (time, basis, trajectory) in manifest.circuits.items():
        if tally := tallies.get(name):
            shares.setdefault(time, {}).setdefault(trajectory, []).append(share(basis, tally))
            if not manifest.files[_file(name)].has_inputs:
                alike.setdefault(time, {}).setdefault(basis, Counter()).update(tally)

    group = manifest.settings.sobol_points or 1
    by_time = {}
    for time, found in sorted(shares.items()):
        whole = np.zeros(manifest.settings.planned, dtype=bool)
        whole[[row for row, parts in found.items() if len(parts) == len(manifest.bases)]] = True
        usable = np.flatnonzero(whole.reshape(-1, group).all(axis=1).repeat(group)).tolist()
        if not whole.all() and len(pooled := alike.get(time, {})) == len(manifest.bases):
            parts = [(*share(basis, tally), tally.total()) for basis, tally in sorted(pooled.items())]
            by_time[time] = _of_one_circuit(manifest, parts)
        # One unit has no error bar. It counts only where the export has no more.
        elif len(usable) >= min(2 * group, manifest.settings.planned):
            values, variances = np.sum([found[row] for row in usable], axis=1).transpose(1, 2, 0)
            by_time[time] = Statistics(group, kept_trajectories(manifest.model, manifest.settings))
            by_time[time].add(Sample(values[None], variances[None]))
    if not by_time:
        unit = "trajectories" if group == 1 else f"whole scramblings of {group} trajectories"
        raise InputError(f"No output time has counts in every basis for two {unit}. Add more counts.")
    return by_time


def _of_one_circuit(manifest: _Manifest, parts: list[tuple[Reals, Reals, int]]) -> Statistics:
    """A time at which all trajectories are the same circuit, from each basis's mean, variance and shots.

    Its error is that of the shots which were taken, and does not fall with the number of trajectories.
    """
    mean, variance = np.zeros((2, 1, manifest.bases[0].weights.shape[0]))
    for basis, (share, spread, shots) in zip(manifest.bases, parts, strict=True):
        # An outcome that was never seen may still have a chance of about 1/shots.
        width = 2 * abs(basis.weights) @ np.array([bool(string) for string in basis.strings], dtype=float)
        mean += share
        variance += np.maximum(spread, (width / shots) ** 2)
    count, group = manifest.settings.planned, manifest.settings.sobol_points or 1
    keep, units = kept_trajectories(manifest.model, manifest.settings), count // group
    return Statistics.from_arrays(
        {
            "sizes": np.array([group, keep, count]),
            "mean": mean,
            "squares": variance * units * (units - 1),
            "shot_sum": variance * count**2,
            "singles": mean[..., None].repeat(min(keep, count), axis=-1),
        }
    )


def _file(circuit: str) -> str:
    return circuit.partition("#")[0]


def _at_times(model: Model, indices: list[int]) -> Model:
    data, times = model.to_dict(), model.times[indices].tolist()
    pulses = [pulse for pulse in data["pulses"] if pulse["time"] <= times[-1]]
    return Model.from_dict(data | {"times": times, "pulses": pulses})


def _checked_for_bit_order(result: Result, other_order: dict[int, Statistics]) -> Result:
    assert result.reference is not None
    reference, mean = (np.column_stack(list(each.values())) for each in (result.reference, result.mean))
    other = Statistics.stacked(list(other_order.values())).mean[:, : mean.shape[1]]
    if _MUCH_CLOSER * np.linalg.norm(other - reference) >= np.linalg.norm(mean - reference):
        return result
    note = (
        "The counts fit the reference far better with their bits in the other order. See --reverse-bits, "
        "or for keys in brackets --keys binary."
    )
    warn(note)
    return replace(result, notes=(*result.notes, note))
