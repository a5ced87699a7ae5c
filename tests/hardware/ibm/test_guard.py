"""The guard is judged by calling it. No test aims at an outside address."""

import pytest

from tests.hardware import guard


@pytest.mark.parametrize(
    "host", ["192.0.2.1", "2001:db8::1", "service.invalid", "127.0.0.1.invalid", "", None]
)
def test_anything_but_a_loopback_address_is_stopped(host):
    for event, arguments in [
        ("socket.getaddrinfo", (host, 443, 0, 0, 0)),
        ("socket.gethostbyname", (host,)),
        ("socket.getnameinfo", ((host, 443),)),
        ("socket.connect", (None, (host, 443))),
        ("socket.sendto", (None, (host, 53))),
    ]:
        with pytest.raises(guard.LeftLoopback):
            guard.audit(event, arguments)


def test_loopback_is_recognised():
    assert guard.is_loopback("127.0.0.1") and guard.is_loopback("::1")


def test_launched_commands_are_guarded_and_know_no_real_account(launch, home):
    code = """
import sys
from qiskit_ibm_runtime.accounts import management

print(management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE)
try:
    # This only announces the event; it looks nothing up.
    sys.audit("socket.gethostbyname", "service.invalid")
except BaseException as stop:
    print(type(stop).__name__)
"""
    account_file, outcome = launch(code=code).out.split()
    assert account_file.startswith(str(home)) and outcome == "LeftLoopback"
