import logging
import warnings

import pytest

from qnoise.hardware.ibm.secrecy import Redactor


def test_tokens_are_taken_out_of_warnings_and_logged_tracebacks(caplog):
    logger = logging.getLogger("qiskit_ibm_runtime.api.session")
    logger.addHandler(caplog.handler)
    try:
        with pytest.warns(UserWarning) as caught, Redactor("s3cret").applied():
            warnings.warn("key s3cret was refused", stacklevel=1)
            logger.error("sent %s", "Bearer eyJhb.eyJpY.c2ln", exc_info=ValueError("s3cret again"))
    finally:
        logger.removeHandler(caplog.handler)
    assert [str(each.message) for each in caught] == ["key *** was refused"]
    assert "sent Bearer ***" in caplog.text and "ValueError: *** again" in caplog.text
    assert "s3cret" not in caplog.text
