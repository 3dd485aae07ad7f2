"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable
from typing import Literal

Mark = Literal[".", ",", "mixed", "unknown"]

_SPACED_GROUP = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[+-]?(?:[0-9][0-9.,]*[0-9]|[0-9]|[.,][0-9]+|[0-9]+\.)(?:[eE][+-]?[0-9]+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d_]{1,6}|%|°C?)")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}


def tidy(cell: str) -> str:
    return _SPACED_GROUP.sub("", cell.strip().lstrip("'").replace("−", "-").replace("–", "-"))


def is_number(cell: str) -> bool:
    return len(cell) < 64 and _NUMBER.fullmatch(tidy(cell)) is not None


def number_and_unit(cell: str) -> tuple[str, str]:
    found = None if cell[-1:].isdigit() or len(cell) > 64 else _WITH_UNIT.fullmatch(cell)
    return (found[1], found[2]) if found else (cell, "")


def _evident_mark(cell: str) -> str | None:
    if _EITHER.fullmatch(cell):
        return None
    for mark, grouped in _GROUPED.items():
        if grouped.fullmatch(cell):
            return mark
    return "," if "," in cell else "." if "." in cell else None


def decimal_mark(cells: Iterable[str]) -> Mark:
    """The decimal mark, from those cells that can be read in only one way."""
    marks = {_evident_mark(tidy(cell)) for cell in cells if is_number(cell)} - {None}
    if len(marks) == 1:
        return "," if "," in marks else "."
    return "mixed" if marks else "unknown"


def to_number(cell: str, mark: Mark) -> float:
    """Raises ValueError with the reason."""
    if not is_number(cell):
        raise ValueError("is not a number")
    text = tidy(cell)
    own = _evident_mark(text) or mark
    if _EITHER.fullmatch(text) and (own == "mixed" or (own == "unknown" and "," in text)):
        raise ValueError(
            "could have a decimal mark or a thousands separator. "
            "Save the file with decimal points and no separators"
        )
    if own == ",":
        text = (text.replace(".", "") if _GROUPED[","].fullmatch(text) else text).replace(",", ".")
    elif _GROUPED["."].fullmatch(text):
        text = text.replace(",", "")
    try:
        number = float(text)
    except ValueError:
        raise ValueError("is not a number") from None
    if not math.isfinite(number):
        raise ValueError("is too large")
    return number
