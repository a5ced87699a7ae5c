"""Files as people save them: text in any usual encoding, and tables of numbers."""

from qnoise.text.decoding import is_unicode, read_text
from qnoise.text.npy import is_npy
from qnoise.text.source import Source
from qnoise.text.tables import matrix_hint, read_matrix, read_table

__all__ = ["Source", "is_npy", "is_unicode", "matrix_hint", "read_matrix", "read_table", "read_text"]
