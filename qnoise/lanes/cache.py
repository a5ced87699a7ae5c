"""Compiled kernels on disk.

Numba's own cache notices edits only to a kernel's file, and trusts whatever it reads. Here a file is
used only if its checksum matches both its content and the sources of all that the kernel imports.
"""

import hashlib
import inspect
import pickle
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from qnoise.version import module_hash

_CHECKSUM_BYTES = 32


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = numba.__version__ + module_hash(Path(inspect.getfile(function)))
        self._cache_file: Any = _CheckedFiles(Path(self.cache_path) / self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # The next process then compiles again.
            super().save_overload(signature, compiled)


class _CheckedFiles:
    """One file for each signature and processor."""

    def __init__(self, base: Path, stamp: str) -> None:
        self._base, self._stamp = base, stamp.encode()

    def load(self, key: Any) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return pickle.loads(content) if checksum == self._checksum(content) else None

    def save(self, key: Any, compiled: Any) -> None:
        content, path = dumps(compiled), self._path(key)
        partial = path.with_suffix(f".{secrets.token_hex(4)}")
        try:
            partial.write_bytes(self._checksum(content) + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._stamp + content).digest()

    def _path(self, key: Any) -> Path:
        return Path(f"{self._base}.{hashlib.sha256(repr(key[:2]).encode()).hexdigest()[:16]}.nbc")
