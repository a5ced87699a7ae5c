import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

import qnoise as qn
from qnoise.sampling import workers
from qnoise.sampling.progress import Progress
from tests.command import FIXED, QUICK, ROOT, command, dimer


@pytest.mark.parametrize("options", [{}, {"sampling": "sobol"}, {"target_error": 1e-3, "trajectories": None}])
def test_native_threads_do_not_change_a_bit(options):
    settings = {**QUICK, "trajectories": 20_000, **options}
    one, three = (qn.run("haken-strobl", workers=count, **settings).to_dict() for count in (1, 3))
    assert one == three


def test_processes_do_not_change_a_bit():
    """A sweep shares one pool among its points, and Aer and a solver both use processes."""
    grid = {"method": ["circuit", "sse"]}
    settings = {"seed": 1, "step": 0.25, "trajectories": 2500}
    alone, pooled = (qn.sweep(dimer(), grid, workers=count, **settings).to_dict() for count in (None, 2))
    assert alone == pooled


@pytest.fixture
def start_node(tmp_path, monkeypatch):
    # The scheduler would otherwise knock for 30 s at the door of a worker that has died.
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "3s")
    with ExitStack() as stack:

        def start(*scheduler):
            words = [sys.executable, "-m", "tests.sampling.cluster", *scheduler]
            log = stack.enter_context((tmp_path / "nodes.log").open("a"))
            node = stack.enter_context(
                subprocess.Popen(words, cwd=ROOT, stdout=subprocess.PIPE, stderr=log, text=True)
            )
            stack.callback(node.kill)
            address = node.stdout.readline().strip()
            assert address.startswith("tcp://127.0.0.1:"), (tmp_path / "nodes.log").read_text()
            return node, address

        yield start


def test_a_cluster_that_loses_a_worker_does_not_change_a_bit(start_node, monkeypatch):
    from distributed import Client

    settings = {**QUICK, "trajectories": 400_000}
    expected = qn.run("haken-strobl", **settings).to_dict()
    _, address = start_node()
    (doomed, _), _ = start_node(address), start_node(address)

    def lose_a_worker(_, done, total):
        if done > total / 10:
            doomed.kill()

    monkeypatch.setattr(Progress, "update", lose_a_worker)
    # Short tasks, so that most of the work is still to come when the worker goes.
    monkeypatch.setattr(workers, "_TASK_SECONDS", 0.0)
    assert command("run", "haken-strobl", scheduler=address, json=True, **settings).json == expected
    assert doomed.wait() < 0

    with Client(address, set_as_default=False) as client:
        few = {**QUICK, "shots": 5}
        assert qn.run(dimer(), scheduler=client, **few).to_dict() == qn.run(dimer(), **few).to_dict()
        assert len(client.nthreads()) == 1, "the caller's client stays open"
        monkeypatch.setattr(workers, "package_hash", lambda: "edited")
        with pytest.raises(qn.RunError, match=r"\(sources edited\) on every worker"):
            qn.run(dimer(), scheduler=client, **few)


def test_a_cluster_that_loses_its_last_worker_stops_resumably(start_node, monkeypatch, tmp_path):
    settings = {**QUICK, "trajectories": 400_000}
    _, address = start_node()
    only, _ = start_node(address)

    def lose_the_worker(_, done, total):
        if done:
            only.kill()

    with monkeypatch.context() as patch:
        patch.setattr(Progress, "update", lose_the_worker)
        patch.setattr(workers, "_TASK_SECONDS", 0.0)
        patch.setattr(workers, "_NO_WORKER_SECONDS", 1)
        outcome = command("run", "haken-strobl", scheduler=address, out=tmp_path, **settings)
    assert outcome.status == 1 and "has no worker" in outcome.err and "qnoise resume" in outcome.err
    assert 0 < command("status", tmp_path, json=True).json["trajectories"] < 400_000
    assert qn.resume(tmp_path).to_dict() == qn.run("haken-strobl", **settings).to_dict()


def test_a_scheduler_that_does_not_answer_gets_a_message(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        outcome = command("run", "haken-strobl", scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert outcome.status == 1 and "dask scheduler" in outcome.err


def test_a_missing_extra_gets_a_message(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = command("run", "haken-strobl", scheduler="tcp://127.0.0.1:1", **FIXED)
    assert outcome.status == 1 and "[dask]" in outcome.err
