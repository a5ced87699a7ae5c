"""Finding a table's columns by what their headings say."""

import re
from collections.abc import Sequence

import numpy as np

from qnoise.checks import shown
from qnoise.errors import InputError, warn

_THEN_A_UNIT = r"(?:$|[ _]?[(\[/]|_[a-zµ])"
_AXES = {"time": f"(?:t|time){_THEN_A_UNIT}", "frequency": f"(?:w|ω|omega|freq|frequency){_THEN_A_UNIT}"}
_ROLES = {
    **_AXES,
    "amplitude": r"(?:amplitude|amp|envelope) ?(?:$|[(\[/])",
    "density": r"(?:s|psd|density|spectrum) ?(?:$|[(\[/])",
    **{axis: rf"(?:(?:mu|μ|µ|d|dip|dipole|tdm)[ _]?)?{axis} ?(?:$|[(\[/])" for axis in "xyz"},
}
_COUNTERS = {
    "",
    "#",
    "index",
    "idx",
    "id",
    "row",
    "no",
    "no.",
    "nr",
    "point",
    "n",
    "i",
    "step",
    "site",
    "level",
}


def counts_up(values: np.ndarray) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def with_units_joined(cells: list[str]) -> list[str]:
    """Between spaces, "t (ns)" is split into two cells. Empty cells at the end are dropped."""
    joined: list[str] = []
    for cell in cells:
        if joined and cell.startswith(("(", "[")):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    while joined and not joined[-1]:
        joined.pop()
    return joined


def is_unit(cell: str) -> bool:
    """Whether it may stand in a row of units, as "(ns)", "rad/µs" or "a.u." do, and names no column."""
    return len(cell) <= 12 and not any(_places(role, [cell]) for role in _ROLES if role != "density")


def names_all(headings: Sequence[str], roles: Sequence[str]) -> bool:
    """Whether the headings name the axis among the roles, or else every one of them."""
    needed = [role for role in roles if role in _AXES] or roles
    return bool(roles) and all(_places(role, headings) for role in needed)


def by_headings(
    table: np.ndarray, headings: list[str], roles: Sequence[str], *, open_ended: bool, in_comment: bool
) -> np.ndarray:
    """The columns that play the `roles`, in that order. If `open_ended`, all others follow them."""
    if (
        len(headings) > table.shape[1]
        and names_all(headings, roles)
        and _numbers_rows(headings[0], table[:, 0])
    ):
        raise InputError(f"it has the headings {shown(headings)}, but fewer columns. Fill in the empty one.")
    if len(headings) != table.shape[1]:
        return table
    if not names_all(headings, roles):
        if not in_comment:
            refuse_misplaced(headings, roles)
        # What is left may be a title, so it is not refused.
        if _are_unnamed_components(headings, roles) and (_names_any(headings, roles) or not in_comment):
            _warn(
                f"The columns under {shown(headings)} are read as ({', '.join(roles)}). To confirm that, "
                f"add columns = {list(range(len(roles)))}."
            )
        return table
    order = _order(table, headings, roles, open_ended)
    if order == list(range(len(headings))):
        for name in (
            name for k, name in enumerate(headings) if open_ended and k and _numbers_rows(name, table[:, k])
        ):
            _warn(
                f"The column {name!r} is read as data. If it numbers the rows, leave it out in columns = […]."
            )
        return table
    # A comment may be a title, so it does not overrule a reading by position that makes sense.
    fits = open_ended or len(headings) == len(roles)
    if in_comment and fits and (roles[0] not in _AXES or (np.diff(table[:, 0].real) >= 0).all()):
        if order:
            _warn(f"Columns are read by position. If {shown(headings)} are headings, add columns = {order}.")
        return table
    if order is None:
        if fits and _places(roles[0], headings[:1]):
            return table
        raise _unclear(headings, roles)
    unused = [
        name for k, name in enumerate(headings) if k not in order and not _numbers_rows(name, table[:, k])
    ]
    if unused:
        _warn(f"The column(s) {shown(unused)} are not used. To confirm that, add columns = {order}.")
    return table[:, order]


def _are_unnamed_components(headings: list[str], roles: Sequence[str]) -> bool:
    """Whether a heading for each of x, y and z does not say so, as "E" does not and "pz" does."""
    return (
        len(headings) == len(roles)
        and not any(role in _AXES for role in roles)
        and not all(
            heading.lower().endswith(role) or _places(role, [heading])
            for heading, role in zip(headings, roles, strict=True)
        )
    )


def _names_any(headings: Sequence[str], roles: Sequence[str]) -> bool:
    return any(_places(role, headings) for role in roles)


def _order(
    table: np.ndarray, headings: list[str], roles: Sequence[str], open_ended: bool
) -> list[int] | None:
    """None unless there is exactly one reading."""
    found = [_places(role, headings) for role in roles]
    rest = [k for k in range(len(headings)) if not any(k in places for places in found)]
    if open_ended or len(headings) > len(roles):
        rest = [k for k in rest if k or not _numbers_rows(headings[k], table[:, k])]
    if open_ended and any(k < found[0][0] and (np.diff(table[:, k].real) > 0).all() for k in rest):
        return None  # It may count the frames.
    found = [places or rest for places in found]
    if any(len(places) != 1 for places in found):
        return None
    order = [place for (place,) in found]
    # Among series that follow a time in first place, one that counts has always been data.
    return order + (rest if order[0] else list(range(1, len(headings)))) if open_ended else order


def _places(role: str, headings: Sequence[str]) -> list[int]:
    return [
        k
        for k, heading in enumerate(headings)
        if re.match(_ROLES[role], heading.rstrip(":= "), re.IGNORECASE)
    ]


def _numbers_rows(heading: str, column: np.ndarray) -> bool:
    return heading.lower() in _COUNTERS and counts_up(column)


def refuse_misplaced(headings: list[str], roles: Sequence[str]) -> None:
    for place, role in enumerate(roles):
        if (found := _places(role, headings)) and place not in found:
            raise _unclear(headings, roles)
    if _are_unnamed_components(headings, roles) and _names_any(headings, roles):
        raise _unclear(headings, roles)
    axes = sorted(place for role in _AXES for place in _places(role, headings))
    if axes and axes[0]:
        raise InputError(
            f"the column {headings[axes[0]][:40]!r} comes after {headings[0][:40]!r}. Columns are read "
            "by position: put times or frequencies first, or give their order in columns = […]."
        )


def _unclear(headings: list[str], roles: Sequence[str]) -> InputError:
    return InputError(
        f"its headings {shown(headings)} do not say which columns hold ({', '.join(roles)}). List those, "
        "by heading or by number from 0, in columns = […]."
    )


def _warn(message: str) -> None:
    warn(message)
