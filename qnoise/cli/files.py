"""The commands that write and read circuits, counts and pictures."""

import shutil
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from qnoise.cli.options import AsJson, Folder, ModelName, Overwrite, time_in, with_settings
from qnoise.cli.output import show_json, show_result, tell
from qnoise.errors import InputError
from qnoise.sampling.progress import showing
from qnoise.settings import COMPILING, EXPORTING, number_in, refuse_given

_PICTURES = (".png", ".pdf", ".svg")


@with_settings(EXPORTING)
def export(
    model: ModelName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the circuits and their manifest here.")],
    format: Annotated[
        str | None, typer.Option(metavar="NAME", help="qasm2 (the default), qasm3, braket or cirq.")
    ] = None,
    parameterized: Annotated[
        bool, typer.Option("--parameterized", help="QASM 3 with inputs, and a table of angles.")
    ] = False,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Write a model's trajectories as OpenQASM files."""
    import qnoise.api as api

    manifest = api.export(
        model, out, format=format, parameterized=parameterized, overwrite=overwrite, **options
    )
    if as_json:
        show_json(manifest)
        return
    settings, bias = manifest["settings"], max(map(max, manifest["bias"]["values"]))
    tables = " and ".join(filter(None, [manifest["angles"], "manifest.json"]))
    print(f"Wrote {len(manifest['circuits']):,} circuit files to {out}, with {tables}.")
    print(
        f"{settings['trajectories']:,} trajectories of seed {settings['seed']}, step bias up to {bias:.2g}."
    )


def collect(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of an export.")],
    counts: Annotated[Path, typer.Option(metavar="FILE", help="Each circuit's counts, as JSON or a table.")],
    partial: Annotated[bool, typer.Option("--partial", help="Go on although circuits are missing.")] = False,
    reverse_bits: Annotated[
        bool, typer.Option("--reverse-bits", help="Bit 0 is on the left, not on the right as in Qiskit.")
    ] = False,
    keys: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="Outcomes are decimal numbers, or binary of any length."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save here, not beside the circuits.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Turn the counts of exported circuits into a result."""
    from qnoise.exports import collecting
    from qnoise.results.files import OUTPUTS, check_folder

    if out:
        check_folder(out, overwrite)
    with showing("Collecting"):
        result = collecting.collect(folder, counts, partial=partial, reverse_bits=reverse_bits, keys=keys)
    if out or overwrite or not any((folder / name).exists() for name in OUTPUTS):
        with showing("Writing the result"):
            result.save(out or folder, overwrite=overwrite)
        show_result(result, as_json, out or folder)
    else:
        show_result(result, as_json)
        tell(f"Not saved: {folder} holds an earlier result. Add --overwrite, or --out DIR.", "yellow")


@with_settings(COMPILING)
def draw(
    model: ModelName,
    time: Annotated[
        float | None,
        typer.Option(
            metavar="T", parser=time_in, help="An output time. The default is the first after the start."
        ),
    ] = None,
    basis: Annotated[
        int, typer.Option(metavar="N", parser=number_in, help="The measurement basis, counted from 0.")
    ] = 0,
    *,
    options: dict[str, Any],
) -> None:
    """Print a model's circuit as a diagram."""
    import qnoise.api as api
    from qnoise.exports.drawing import diagram, time_index
    from qnoise.model import as_model
    from qnoise.model.model import time_of

    width = shutil.get_terminal_size((110, 24)).columns
    with showing("Drawing"):
        loaded = as_model(model)
        if time is not None:
            time = time_of(loaded, time, "--time")
            time_index(loaded.times, time)  # A wrong one is refused before the step search.
        drawn = diagram(api.compile(loaded, progress=False, **options), time, basis, width)
    print(drawn, end="")


def plot(
    folder: Folder,
    observable: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Show only this one. May be repeated.")
    ] = None,
    kind: Annotated[
        str | None, typer.Option(metavar="NAME", help="lines, or map for sites against time.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .png, .pdf or .svg, in place of the folder's own.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
) -> None:
    """Draw the result or the sweep in a folder again."""
    from qnoise.results.files import write_atomic
    from qnoise.results.plot import draw_result, picture
    from qnoise.results.result import Result
    from qnoise.sampling.sweeps.outcome import Sweep
    from qnoise.sampling.sweeps.plot import draw_sweep

    if out and out.suffix.lower() not in _PICTURES:
        raise InputError(f"--out is {out}; its name must end in {', '.join(_PICTURES)}.")
    if out and not out.parent.is_dir():
        raise InputError(f"--out is {out}, but {out.parent} is not a folder. Create it first.")
    if out and out.exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another name or add --overwrite.")
    suffix = out.suffix.lower()[1:] if out else "png"
    if (folder / "sweep.json").exists():
        refuse_given("a sweep", kind=kind)
        first = observable[0] if observable else None
        if observable and len(observable) > 1:
            raise InputError("The plot of a sweep shows one --observable. Give only one.")
        target = out or folder / "sweep.png"
        with showing("Drawing"):
            image = picture(partial(draw_sweep, observable=first), Sweep.load(folder), suffix)
    elif (folder / "run.json").exists() and not (folder / "result.json").exists():
        raise InputError(f"{folder} has no result yet. Finish it with `qnoise resume {folder}`.")
    else:
        result = Result.load(folder)
        name = "spectrum.png" if result.spectrum and not (observable or kind) else "populations.png"
        target = out or (folder.parent if folder.is_file() else folder) / name
        with showing("Drawing"):
            image = picture(partial(draw_result, observables=observable, kind=kind), result, suffix)
    write_atomic(target, image)
    print(f"Wrote {target}")
