"""One outcome of a circuit, from any of its spellings to a number whose bit i is c[i]."""

import numbers
import re
from typing import Any, NamedTuple

from qnoise.errors import InputError

KEYS = ("binary", "decimal")

_BITS = r"[01](?:[, ] ?[01])*+,?"
_REGISTER = rf"(?:\[{_BITS}\]|\({_BITS}\))"
_BRACKETED = re.compile(rf"{_REGISTER}|[(\[]?{_REGISTER}, ?{_REGISTER}[)\]]?")


class Labelled(tuple[int, ...]):
    """The bits c[0], c[1], … of a result that says which is which. No option turns them round."""


class Spelling(NamedTuple):
    """What the user says of the outcomes, where their form leaves it open."""

    reverse_bits: bool = False
    keys: str | None = None
    one_register: bool = False
    """Whether the export's language puts a bath's bits at the start of c, as Braket's does."""

    def read(self, given: Any, qubits: int, bath_bits: int | None) -> tuple[int, object]:
        """The outcome, and what tells it from others that differ only in a bath's bits.

        `bath_bits` is the size of the register m, or None if there is one of unknown size.
        """
        if isinstance(given, Labelled):
            if len(given) != qubits:
                raise InputError(f"the result has {len(given)} bit(s), but the export measures {qubits}.")
            outcome = sum(bit << place for place, bit in enumerate(given))
            return outcome, outcome
        text = _text(given)
        if in_brackets := _BRACKETED.fullmatch(text):
            registers = [re.sub("[^01]", "", each) for each in re.findall(_REGISTER, text)]
        elif bath_bits != 0 and self._hides_width(text, qubits):
            raise InputError(
                f"{given!r:.60} does not show whether it includes the bath's bits. Give bitstrings with all "
                "their leading zeros, as get_counts() writes them, and leave out --keys."
            )
        else:
            registers = self._digits(text, qubits).split()
        zero_is_left = self.reverse_bits or (bool(in_brackets) and self.keys != "binary")
        whole = "".join(registers)
        # A bath's bits come first. But pytket, which gives one flat tuple, sorts the registers by name.
        c_is_last = zero_is_left and (self.one_register or not (in_brackets and len(registers) == 1))
        bits = whole
        if bath_bits != 0 and len(whole) > qubits and bath_bits in (None, len(whole) - qubits):
            if self.one_register and not (zero_is_left or self.keys == "binary"):
                raise InputError(
                    f"{given!r:.60} includes the bath's bits, which Braket puts on the left. Add "
                    "--reverse-bits, or --keys binary if you have put bit 0 on the right."
                )
            bits = whole[-qubits:] if c_is_last else whole[:qubits]
            if len(registers) == 2:
                bits = registers[c_is_last]
        if len(bits) != qubits or whole.strip("01"):
            raise InputError(self._refusal(given, text, qubits, bath_bits))
        outcome = int(bits[::-1] if zero_is_left else bits, 2)
        return outcome, outcome if bits == whole else whole

    def _hides_width(self, text: str, qubits: int) -> bool:
        """Whether this is a number, or a bitstring that may have lost its leading zeros."""
        plain = text.replace(" ", "").removeprefix("0b")
        if not re.fullmatch("0x[0-9a-f]+|[0-9]+", plain):
            return False
        if self.keys == "decimal" or plain.strip("01") or len(plain) < qubits:
            return True
        return self.keys == "binary" and len(plain) == qubits and plain[0] == "1"

    def _digits(self, text: str, qubits: int) -> str:
        """A number that fits the register c, as its bits. Any other text stays."""
        plain = text.replace(" ", "")
        if re.fullmatch("0x[0-9a-f]+", plain):
            number = int(plain, 16)
        elif self.keys == "decimal" and re.fullmatch("[0-9]{1,4000}", text):
            if text != str(number := int(text)):
                raise InputError(f"{text!r:.60} has leading zeros. For bitstrings, leave out --keys decimal.")
        else:
            return text.removeprefix("0b").zfill(qubits if self.keys == "binary" and text.isdigit() else 0)
        return f"{number:0{qubits}b}" if number < 2**qubits else hex(number)

    def _refusal(self, given: Any, text: str, qubits: int, bath_bits: int | None) -> str:
        found = f"{given!r:.60} is not an outcome of {qubits} bit(s)."
        if not self.keys and bath_bits == 0 and re.fullmatch("[0-9]{1,4000}", text):
            if len(text) < qubits and not text.strip("01"):
                return (
                    f"{found} Is it a decimal number, or a bitstring that has lost its leading zeros? "
                    "Say which, with --keys decimal or --keys binary."
                )
            if int(text) < 2**qubits and text.strip("01"):
                return f"{found} If the outcomes are decimal numbers, add --keys decimal."
        if bath_bits == 0:
            return f"{found} Give each bit of the register c, and no others."
        if self.one_register:
            return f"{found} Give all {qubits + (bath_bits or 0)} bits of the register c."
        size = f"{bath_bits} bit(s) of the " * bool(bath_bits)
        return f"{found} Give the register c, alone or with the {size}bath's register m, and not m alone."


def _text(given: Any) -> str:
    if isinstance(given, numbers.Integral):
        return hex(int(given))
    if isinstance(given, tuple) and all(isinstance(bit, numbers.Integral) for bit in given):
        return str(tuple(map(int, given)))
    return str(given).strip().lower()
