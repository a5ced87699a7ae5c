"""Keeps the user's token out of whatever the runtime client raises, warns or logs.

The client quotes the service's replies, and a reply may quote the request.
"""

import logging
import os
import re
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_CREDENTIAL = re.compile(r"eyJ[\w-]+\.[\w-]+\.[\w-]*|(?<=Bearer )\S+|(?<=apikey[ =])[\w-]{16,}")
_LOGGERS = ("qiskit_ibm_runtime", "ibm-cloud-sdk-core")


class Redactor(logging.Filter):
    def __init__(self, token: str | None = None) -> None:
        """Hide `token`, or else every token that the client might log in with."""
        super().__init__()
        self._tokens = [token] if token else _configured_tokens()

    def redact(self, text: object) -> str:
        clean = str(text)
        for token in self._tokens:
            clean = clean.replace(token, "***")
        return _CREDENTIAL.sub("***", clean)

    def filter(self, record: logging.LogRecord) -> bool:
        text = record.getMessage()
        if record.exc_info:
            text += "\n" + "".join(traceback.format_exception(*record.exc_info))
        record.msg, record.args, record.exc_info = self.redact(text), (), None
        return True

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Redact the client's log records and all warnings."""
        loggers = [
            logging.getLogger(name) for name in logging.root.manager.loggerDict if name.startswith(_LOGGERS)
        ]
        for logger in loggers:
            logger.addFilter(self)
        try:
            with warnings.catch_warnings(record=True) as caught:
                yield
        finally:
            for logger in loggers:
                logger.removeFilter(self)
            for each in caught:
                warnings.warn(self.redact(each.message), each.category, stacklevel=1)


def _configured_tokens() -> list[str]:
    from qiskit_ibm_runtime import QiskitRuntimeService

    tokens = [os.environ.get("QISKIT_IBM_TOKEN")]
    # If the file cannot be read, the client cannot take a token from it either.
    with suppress(Exception):
        tokens += [account.get("token") for account in QiskitRuntimeService.saved_accounts().values()]
    return [token for token in tokens if token]
