"""The one place where a user's file becomes text."""

import codecs
import os
import stat

from qnoise.errors import InputError

FILE_BYTES = 128 * 2**20

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def read_bytes(path: str | os.PathLike, limit: int = FILE_BYTES, *, first: int | None = None) -> bytes:
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is a folder or a device. Name a file.")
        if status.st_size > limit:
            raise InputError(
                f"{path} has {status.st_size / 2**20:,.1f} MiB, above the limit of {limit // 2**20} MiB. "
                "Make it smaller."
            )
        with open(path, "rb") as file:
            return file.read(first)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', error)}. Check the path."
        ) from None


def read_text(path: str | os.PathLike, limit: int = FILE_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a legacy code page, with \\n ending its lines."""
    data = read_bytes(path, limit)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a spreadsheet or an archive. Save it as plain text, such as CSV.")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is damaged {encoding.upper()} text. Save it again as UTF-8.") from None
        # Code pages agree on digits and signs. A wrong guess can only garble a name or a comment.
        text = data.decode(encoding, errors="surrogateescape").translate(_WINDOWS_1252)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_unicode(path: str | os.PathLike) -> bool:
    """False if `read_text` has to guess the code page."""
    data = read_bytes(path)
    return _encoding(data) != "utf-8" or data.decode(errors="ignore").encode() == data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:  # Latin text in UTF-16 has a zero in every other byte
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
