"""Writes docs/capabilities.md from the table that also makes the refusals and notes."""

from itertools import groupby
from pathlib import Path

from qnoise.model.capabilities import CAPABILITIES

PAGE = Path(__file__).parent.parent / "docs" / "capabilities.md"
OPENING = """# What each method accepts

A method takes every model unless its row says otherwise, and so do the formulas and options without a row.
A refusal names the methods that would take the model. Where a setting has no effect on a part of the model,
the run goes ahead and its result has a note. An envelope counts only if it varies in time.

Limits on size, and conditions such as commuting operators, are on the pages of the
[solvers](internals/solvers.md), [references](internals/references.md) and [formulas](internals/compiler.md).
"""


def page() -> str:
    lines = [OPENING]
    for group, rows in groupby(CAPABILITIES.items(), key=lambda row: row[1].group):
        lines += [f"## {group}\n", "| name | refuses | remarks |", "|---|---|---|"]
        for name, row in rows:
            remarks = [f"It {row.because}."] * bool(row.because)
            if row.needs and row.needs not in row.because:
                remarks.append(f"It needs {row.needs}.")
            remarks += [f"With {feature}, {instead}." for feature, instead in row.passes_over.items()]
            lines.append(f"| `{name}` | {', '.join(row.refuses)} | {' '.join(remarks)} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
