import json
from contextlib import closing

import pytest

from tests.hardware.guard import TOKEN
from tests.hardware.launcher import Launcher
from tests.hardware.models import SETTINGS, SIZE, TWO_JOBS, dimer_file


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    """The home folder of every launched command. The fork server reads it once, as it starts."""
    folder = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QNOISE_TEST_HOME", str(folder))
        yield folder


@pytest.fixture
def cloud():
    from tests.hardware.cloud import Cloud

    with closing(Cloud()) as server:
        yield server


@pytest.fixture
def launch(cloud, home, tmp_path_factory):
    with closing(Launcher(cloud, tmp_path_factory.mktemp("commands"))) as launcher:
        yield launcher


@pytest.fixture(autouse=True)
def _no_client_in_this_process(monkeypatch):
    """Only launched commands are guarded, so only they may log in."""
    monkeypatch.setattr("qnoise.hardware.ibm.service.log_in", lambda *_: pytest.fail("tried to log in"))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def command(tmp_path, out, cloud):
    cloud.executions_per_job = TWO_JOBS
    return ["run", dimer_file(tmp_path), *SETTINGS, *SIZE, "--out", out, "--json"]


@pytest.fixture(scope="session")
def undisturbed(home, tmp_path_factory):
    from tests.hardware.cloud import Cloud

    folder = tmp_path_factory.mktemp("undisturbed")
    with closing(Cloud()) as cloud, closing(Launcher(cloud, folder)) as launch:
        cloud.executions_per_job = TWO_JOBS
        done = launch("run", dimer_file(folder), *SETTINGS, *SIZE, "--out", folder / "out", "--json", "--yes")
        return done, cloud, folder / "out"


@pytest.fixture
def finished(undisturbed, cloud, out):
    """Checks that a command gave the undisturbed result, and that every job ran exactly once."""

    def check(done):
        assert done.json["observables"] == undisturbed[0].json["observables"]
        assert json.loads((out / "result.json").read_text())["observables"] == done.json["observables"]
        assert cloud.states().count("Completed") == 2
        assert "Queued" not in cloud.states()
        assert not list(out.rglob("*.partial"))
        assert not any(TOKEN.encode() in path.read_bytes() for path in out.rglob("*") if path.is_file())

    return check
