"""Imported once by the fork server, so that every command starts guarded and with its libraries loaded.

Never import this in the test process: the guard cannot be removed.
"""

import gc
import importlib
import os
import sys

from tests.hardware import guard

sys.addaudithook(guard.audit)
# Matplotlib keeps its font cache under the home folder, and would rebuild it in a new one.
os.environ.setdefault("MPLCONFIGDIR", importlib.import_module("matplotlib").get_cachedir())
guard.forget_accounts(os.environ["QNOISE_TEST_HOME"])

for name in (
    "qiskit_ibm_runtime.executor_sampler",
    "qiskit_ibm_runtime.fake_provider",
    "filelock",
    "qutip",
    "qnoise.cli",
    "qnoise.hardware",
    "qnoise.reference",
    "qnoise.results.plot",
    "qnoise.api",
):
    importlib.import_module(name)

import qnoise  # noqa: E402
from qnoise.results.plot import draw_result, picture  # noqa: E402

# These load compiled kernels and fonts. Nothing here may start threads, which a fork would lose.
qnoise.compile("qubit-dephasing", step=1.0).angles(1, seed=0)
picture(draw_result, qnoise.solve("qubit-dephasing"))
gc.freeze()
