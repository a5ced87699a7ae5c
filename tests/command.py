"""The command line, called in process, and small models to call it on."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np

import qnoise as qn
from qnoise.cli import main

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"

# With these there is nothing to search for, so compiling takes no time.
FIXED = {"step": 0.1, "formula": "strang", "encoding": "binary"}
QUICK = {"backend": "native", "seed": 1, **FIXED}


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda word: 1 / 0)


def command(*words, **options):
    """Keywords become flags: `out=x` is `--out x`, and `json=True` is `--json`."""
    for name, value in options.items():
        words += ("--" + name.replace("_", "-"),) + (() if value is True else (value,))
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main([str(word) for word in words])
    return Outcome(status, out.getvalue(), err.getvalue())


def dimer(rate=0.5, **changes):
    arguments = {"initial": 0, "times": [0, 0.5, 1.0]} | changes
    return qn.Model([[0, 2], [2, 1]], [qn.White("sites", rate=rate)], **arguments)


def table(curves):
    """Curves as one array of shape (times, observables)."""
    return np.column_stack(list(curves.values()))
