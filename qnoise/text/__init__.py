"""Files as people save them: text in any usual encoding, and tables of numbers."""

from qnoise.text.decoding import read_text
from qnoise.text.tables import read_matrix, read_table

__all__ = ["read_matrix", "read_table", "read_text"]
