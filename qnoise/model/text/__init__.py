"""Files as people save them: text in any usual encoding, and tables of numbers."""

from qnoise.model.text.binary import binary_format
from qnoise.model.text.decoding import is_unicode, read_text
from qnoise.model.text.source import FileSource
from qnoise.model.text.tables import matrix_hint, read_matrix, read_table

__all__ = [
    "FileSource",
    "binary_format",
    "is_unicode",
    "matrix_hint",
    "read_matrix",
    "read_table",
    "read_text",
]
