"""Files as people save them: text in any usual encoding, and tables of numbers."""

from qnoise.text.decoding import is_unicode, read_text
from qnoise.text.tables import is_npy, read_matrix, read_table

__all__ = ["is_npy", "is_unicode", "read_matrix", "read_table", "read_text"]
