"""Which columns of an oscilloscope's export are time and channels, from its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from daq.errors import InputError
from daq.readers.grid import Grid
from daq.readers.headers import Column
from daq.readers.numbers import Mark, decimal_mark, is_number, to_number

TIME = Column("time_s", ("t", "x axis", "x", "second", "seconds", "times", "zeit", "temps"))
VOLTS = Column("volts", ("volt", "voltage", "v", "amplitude", "ampl", "signal", "y"), unit="v")
_COUNTING = re.compile(r"(index|samples?|sequence|row|no|nr|n|#|id)\.?", re.IGNORECASE)
_UNIT = re.compile(r".*?[(\[]\s*(?:in )?([^)\]]+)[)\]]|.*[_/ ]([munµμk]?V)", re.IGNORECASE)


@dataclass
class Layout:
    """Seconds are `origin_s` + `time_scale` × the time column. `channels` are (column, scale)."""

    first_row: int
    mark: Mark
    time: int | None
    channels: list[tuple[int, float]]
    time_scale: float = 1.0
    origin_s: float = 0.0
    stated_rows: int | None = None
    notes: list[str] = field(default_factory=list)


def cell(row: Sequence[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def _numeric(row: Sequence[str]) -> list[int]:
    return [index for index, text in enumerate(row) if is_number(text)]


def _first_data_row(head: Grid, path: Path) -> int:
    """The first row with numbers in the same columns as the rows after it."""
    rows = [(number, _numeric(row)) for number, row in enumerate(head) if any(row)]
    shapes = [tuple(columns) for _, columns in rows[len(rows) // 2 :] if columns]
    if not shapes:
        raise InputError(f"{path} has no rows of numbers near its start.")
    usual = list(Counter(shapes).most_common(1)[0][0])
    words = min(sum(map(bool, head[number])) for number, columns in rows if columns == usual)
    return next(n for n, columns in rows if columns == usual and sum(map(bool, head[n])) <= words)


def _with_spoiled_rows(head: Grid, first: int, columns: list[int]) -> int:
    """Rows of partly numbers just under a header are data, to be refused and not passed over."""
    above = first
    while above and any(is_number(cell(head[above - 1], index)) for index in columns):
        above -= 1
    headed = above and any(TIME.unit_in(text) is not None for text in head[above - 1])
    return above if headed else first


def find_layout(head: Grid, path: Path, names: Sequence[str] | None, has_rate: bool) -> Layout:
    for number, row in enumerate(head[:20]):
        if cell(row, 0).lower() == "record length" and is_number(cell(row, 4)) and not names:
            mark = decimal_mark(text for row in head[number:] for text in row[3:5])
            volts = [(index, 1.0) for index in range(4, len(row), 6)]  # Tektronix
            return Layout(number, mark, 3, volts, stated_rows=round(to_number(row[1], mark)))
    first = _first_data_row(head, path)
    columns = sorted({index for row in head[first : first + 50] for index in _numeric(row)})
    first = _with_spoiled_rows(head, first, columns)
    mark = decimal_mark(text for row in head[first:] for text in row)
    above = [row[1:] if row[0] in ("#", "%") else row for row in head[:first] if any(row)][-2:]
    if names:
        columns = [index for index, name in enumerate(names) if name.strip() != "_"]
        above = [list(names)]
    elif len(above) == 2 and {"start", "increment"} <= {text.lower() for text in above[0]}:
        return _rigol(first, mark, columns, above, path)
    above = [[text.lstrip("#% ") for text in row] for row in above]
    fitting = [
        row for row in above if len(row) > columns[-1] and sum(map(bool, row)) >= len(columns) - 1
    ]
    if not fitting and any(TIME.unit_in(text) is not None for row in above[-1:] for text in row):
        raise InputError(
            f"{path}, line {first + 1} has more cells than the header. If its numbers have "
            "decimal commas, separate the columns with semicolons or tabs."
        )
    labels = {index: [row[index] for row in fitting if row[index]] for index in columns}
    layout = Layout(first, mark, None, [])
    _find_time(layout, labels, head, path, has_rate)
    rest = [i for i in columns if i != layout.time and not any(map(_COUNTING.fullmatch, labels[i]))]
    named = [i for i in rest if any(VOLTS.unit_in(text) is not None for text in labels[i][:1])]
    if layout.time is None or len(rest) > 1:
        rest = [i for i in rest if not _rises(head[first:], i, mark)] or rest
    layout.channels = [(index, _volts_scale(labels[index])) for index in named or rest]
    if not layout.channels:
        raise InputError(f"{path} has no column of volts.")
    return layout


def _rigol(first: int, mark: Mark, columns: list[int], above: Grid, path: Path) -> Layout:
    """Samples are numbered, and the line of units holds the start and the increment."""
    headings = [text.lower() for text in above[0]]
    cells = [cell(above[1], headings.index(name)) for name in ("start", "increment")]
    try:
        start, increment = (to_number(text, decimal_mark(cells)) for text in cells)
    except ValueError:
        raise InputError(f"{path}: there are no numbers under Start and Increment.") from None
    channels = [(index, _volts_scale([cell(above[1], index)])) for index in columns[1:]]
    return Layout(first, mark, columns[0], channels, increment, start)


def _rises(rows: Grid, index: int, mark: Mark) -> bool:
    try:
        values = [to_number(cell(row, index), mark) for row in rows[:200] if any(row)]
    except ValueError:
        return False
    return values == sorted(values) and len(set(values)) > 0.9 * len(values)


def _find_time(
    layout: Layout, labels: dict[int, list[str]], head: Grid, path: Path, has_rate: bool
) -> None:
    for index, texts in labels.items():
        units = [unit for text in texts if (unit := TIME.unit_in(text)) is not None]
        if not units:
            continue
        below = [text for text in texts if TIME.scale(text, strict=True)]
        unit = next(filter(None, [*units, *below]), "")
        if (scale := TIME.scale(unit)) is None:
            raise InputError(f"{path}: '{unit}' is not a known unit of time.")
        layout.time, layout.time_scale = index, scale
        if not unit:
            layout.notes.append(
                f"{path.name} gives no unit for its times; they are read as seconds."
            )
        return
    if has_rate:
        return
    rising = [index for index in labels if _rises(head[layout.first_row :], index, layout.mark)]
    times = [i for i in rising if not cell(head[layout.first_row + 1], i).lstrip("+-").isdigit()]
    if not times or len(labels) < 2:
        raise InputError(
            f"{path} has no column of times. Give --sample-rate-hz, or name the columns with "
            "--columns, such as time_us,volts."
        )
    layout.time = times[0]
    layout.notes.append(f"Column {times[0] + 1} of {path.name} is read as time in seconds.")


def _volts_scale(labels: Sequence[str]) -> float:
    """Only ratios of volts are used, so a unit that is not known does no harm."""
    for text in labels:
        found = _UNIT.fullmatch(text)
        if scale := VOLTS.scale((found[1] or found[2]) if found else text or "?", strict=True):
            return scale
    return 1.0
