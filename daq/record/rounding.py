"""Numbers for people: values rounded to their uncertainty."""

import math
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from daq.record.results import is_quantity


def rounded(value: float, u: float) -> str:
    """`u` to two significant digits, and the value to the same place."""
    if not u > 0:
        return f"{value:.6g}"
    place = int(f"{u:.1e}".partition("e")[2]) - 1
    size = math.floor(math.log10(max(abs(value), u)))
    place = max(place, size - 12)
    if -4 <= size < 7:
        decimals = max(-place, 0)
        return f"{round(value, -place) + 0.0:.{decimals}f} ± {round(u, -place):.{decimals}f}"
    decimals, scale = size - place, 10.0**size
    return f"({value / scale:.{decimals}f} ± {u / scale:.{decimals}f})e{size}"


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def cell_text(value: Any) -> str:
    if is_quantity(value):
        return rounded(value["value"], value["u"])
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e12 else f"{value:.6g}"
    if isinstance(value, Mapping):
        return "; ".join(f"{name}: {cell_text(item)}" for name, item in value.items())
    if isinstance(value, list):
        return ", ".join(
            f"[{cell_text(v)}]" if isinstance(v, list) else cell_text(v) for v in value
        )
    return "–" if value is None else str(value)


def shown_keys(document: Mapping[str, Any]) -> list[str]:
    first = document["rows"][0] if document["rows"] else {}
    return list(document.get("shown") or [name for name in first if name != "flags"])


def numbered_flags(rows: list[dict[str, Any]]) -> dict[str, int]:
    """Each distinct flag with its footnote number."""
    flags = dict.fromkeys(flag for row in rows for flag in row["flags"])
    return {flag: number for number, flag in enumerate(flags, start=1)}
