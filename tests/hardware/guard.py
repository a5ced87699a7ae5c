"""Keeps the IBM client on loopback: its addresses point there, and nothing else can be reached."""

import ipaddress
import os

TOKEN = "dummy-token-0123456789-never-to-be-shown"
INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/test:test::"

_LOOKUPS = {"socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"}
_CONNECTIONS = {"socket.connect", "socket.sendto", "socket.sendmsg"}


class LeftLoopback(BaseException):
    """Not an Exception, so that the client cannot swallow it."""


def is_loopback(host):
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def audit(event, arguments):
    """For sys.addaudithook, which runs before the operation and cannot be removed."""
    if event in _LOOKUPS:
        host = arguments[0]
    elif event == "socket.getnameinfo":
        host = arguments[0][0]
    elif event in _CONNECTIONS and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    else:
        return
    if not is_loopback(host):
        raise LeftLoopback(f"{event} to {host!r}")


def forget_accounts(home):
    """The client finds its account file as it is imported, so this must come first."""
    for name in list(os.environ):
        if name.upper().endswith("_PROXY") or name.startswith(("QISKIT_IBM", "IBM_", "IAM_", "GLOBAL_")):
            del os.environ[name]
    os.environ.update(HOME=home, IBM_CREDENTIALS_FILE=os.devnull)


def environment(url):
    """Any of the four addresses left out would send the client to IBM."""
    return {
        "IAM_URL": url,
        "GLOBAL_SEARCH_URL": url,
        "GLOBAL_CATALOG_URL": f"{url}/catalog",
        "QISKIT_IBM_URL": f"{url}/experimental",
        "QISKIT_IBM_TOKEN": TOKEN,
        "QISKIT_IBM_INSTANCE": INSTANCE,
        # Otherwise the client spends most of its time inspecting the stack, for IBM's statistics.
        "USAGE_DATA_OPT_OUT": "True",
    }
