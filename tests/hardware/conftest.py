from contextlib import closing

import pytest

from tests.hardware.launcher import Launcher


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
    monkeypatch.setattr("qnoise.hardware.device.device.connect", lambda *_: pytest.fail("tried to log in"))
