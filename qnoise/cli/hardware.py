"""The commands that price, inspect and cancel runs."""

import shlex
from pathlib import Path
from typing import Any

from qnoise.cli.options import AsJson, Folder, ModelName, with_settings
from qnoise.cli.output import show, show_json, tell
from qnoise.errors import InputError
from qnoise.plain import printable


@with_settings()
def estimate(model: ModelName, as_json: AsJson = False, *, options: dict[str, Any]) -> None:
    """Show the circuits that a run would use, their bias and their cost. Nothing is run."""
    import qnoise.api as api
    from qnoise.hardware.estimates import in_words

    found = api.estimate(model, **options)
    if as_json:
        show_json(found)
    else:
        print(in_words(found))


def status(folder: Folder, as_json: AsJson = False) -> None:
    """Show how far a run has come."""
    if _is_on_device(folder):
        from qnoise import hardware

        _show_jobs(hardware.status(folder), folder, as_json)
        return
    from qnoise.results.files import read_run
    from qnoise.sampling.folder import simulator_status
    from qnoise.sampling.sweeps.folder import sweep_status
    from qnoise.sampling.sweeps.outcome import refusal_sentence

    is_sweep = read_run(folder).get("kind") == "sweep"
    found = sweep_status(folder) if is_sweep else simulator_status(folder)
    if as_json:
        show_json(found)
        return
    counts, advice = [], _next_step(found, folder)
    if is_sweep:
        for refusal in found["refused"]:
            print(printable(refusal_sentence(refusal, found["units"])))
        done, refused = found["finished_points"], len(found["refused"])
        counts.append(f"{done:,} of {found['points']:,} points" + f", {refused:,} refused" * bool(refused))
        if refused and done + refused == found["points"]:
            advice = "The others are finished."
    if found["planned"]:
        counts.append(f"{found['trajectories']:,} of {found['planned']:,} trajectories")
    print(f"{'; '.join(counts)}. {advice}")


def cancel(folder: Folder, as_json: AsJson = False) -> None:
    """Cancel a device run's waiting jobs. Finished ones are kept, and the run can be resumed."""
    if not _is_on_device(folder):
        raise InputError(f"{folder} holds a simulator run, which has no jobs to cancel. Stop it with Ctrl-C.")
    from qnoise import hardware

    _show_jobs(hardware.cancel(folder), folder, as_json)


def report_pending(folder: Path, as_json: bool) -> None:
    """Show what --no-wait has left."""
    from qnoise import hardware

    _show_jobs(hardware.status(folder, offline=True), folder, as_json)


def _is_on_device(folder: Path) -> bool:
    from qnoise.results.files import read_run

    return read_run(folder).get("kind") == "device"


def _show_jobs(found: dict[str, Any], folder: Path, as_json: bool) -> None:
    from rich.table import Table

    from qnoise.results.table import plain

    if as_json:
        show_json(found)
    else:
        table = Table("job", "id", "state", box=None)
        for number, job in enumerate(found["jobs"], 1):
            state = job["state"] + (f": {job['reason']}" if job["reason"] else "")
            table.add_row(str(number), plain(job["id"] or "-"), plain(state))
            for other in job["others"]:
                table.add_row("", plain(other["id"]), plain(f"{other['state']}, not used"))
            if job["unanswered"]:
                table.add_row("", "?", "sent without an answer: it may yet appear")
        show(table)
        if found["cost"]:
            show(plain(f"Cost: {found['cost']}"))
    tell(_next_step(found, folder))


def _next_step(found: dict[str, Any], folder: Path) -> str:
    if found["finished"]:
        if found.get("surplus"):
            return (
                f"The result is there, but a twin job may still run: qnoise cancel {shlex.quote(str(folder))}"
            )
        return "Finished."
    state = "Cancelled. To take it up again" if found.get("cancelled") else "To finish"
    return f"{state}: qnoise resume {shlex.quote(str(folder))}"
