"""The plots of a sweep: each main quantity against the swept key, and the runs' spectra overlaid."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from daq.overnight.sweep import Point, Sweep
from daq.record.plots import Plot, Series
from daq.record.results import Document, is_quantity
from daq.record.rounding import cell_text, shown_keys
from daq.record.units import label, split_unit
from daq.reports.figures import PlotData, overlaid

MOST_CURVES = 10  # as many as there are colours
_MOST_SUMMARY, _MOST_OF_ROWS, _MOST_PLACES = 5, 4, 5
_WIDE_RANGE = 100.0
_PARTS = ("value", "low", "high")


@dataclass(frozen=True)
class _Reading:
    point: Point
    numbers: list[float | None]
    flagged: bool


def setting(key: str, value: Any) -> str:
    """`temperature_k` at 300 as `300 K`."""
    stem, unit = split_unit(key.rpartition(".")[2])
    if isinstance(value, str):
        return value
    return f"{cell_text(value)} {unit}" if unit else f"{stem.replace('_', ' ')} {cell_text(value)}"


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


class Curves:
    """Give it each run of one sweep in turn. It keeps only the numbers that it may draw."""

    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self.varied = {key: values for key, values in sweep.values.items() if len(values) > 1}
        self.totals: dict[str, list[_Reading]] = defaultdict(list)
        self._rows: dict[str, dict[str, list[_Reading]]] = defaultdict(lambda: defaultdict(list))

    def add(self, point: Point, results: Document) -> None:
        """A run with one row is like a summary."""
        if not self.varied:
            return
        rows, summary, main = results["rows"], results["summary"], results.get("main")
        shown = shown_keys(results)
        own = [name for name in shown if any(is_quantity(row.get(name)) for row in rows)]
        places = _places(rows, shown[: shown.index(own[0])]) if own else []
        own = sorted((n for n in own if n not in self.varied), key=lambda name: name != main)
        for name in sorted(summary, key=lambda name: name != main):
            if is_quantity(summary[name]) and name not in self.varied:
                self.totals[name].append(_reading(point, summary, name))
        for row in rows:
            place = ", ".join(setting(key, row.get(key)) for key in places)
            for name in own[:_MOST_OF_ROWS]:
                readings = self._rows[name][place] if len(rows) > 1 else self.totals[name]
                readings.append(_reading(point, row, name))

    @property
    def x_key(self) -> str:
        """The swept number that has the most values."""
        values = self.varied
        return max(
            reversed(values), key=lambda key: (all(map(_is_number, values[key])), len(values[key]))
        )

    def of_totals(self) -> list[Plot]:
        names = list(self.totals)[:_MOST_SUMMARY]
        return [plot for name in names for plot in self._plots(name, {"": self.totals[name]})]

    def of_rows(self) -> list[Plot]:
        """Of a spectrum, a few rows stand for the rest."""
        plots: list[Plot] = []
        for name, places in self._rows.items():
            most = max(map(len, places.values()))
            common = [place for place, readings in places.items() if len(readings) == most]
            others = len({self._others(reading.point) for reading in places[common[0]]})
            count = min(len(common), _MOST_PLACES, max(MOST_CURVES // others, 1))
            chosen = [common[(2 * n + 1) * len(common) // (2 * count)] for n in range(count)]
            if most > self._sweep.repeats:
                plots += self._plots(name, {place: places[place] for place in chosen})
        return plots

    def _others(self, point: Point) -> str:
        x_key = self.x_key
        return ", ".join(setting(key, point.keys[key]) for key in self.varied if key != x_key)

    def _plots(self, name: str, places: Mapping[str, list[_Reading]]) -> Iterator[Plot]:
        key, curves = self.x_key, defaultdict(list)
        values = self.varied[key]
        numeric = all(map(_is_number, values))
        x_of = {value: value if numeric else at for at, value in enumerate(values)}
        for place, readings in places.items():
            for reading in sorted(readings, key=lambda it: x_of[it.point.keys[key]]):
                curves[", ".join(filter(None, (place, self._others(reading.point))))].append(
                    reading
                )
        for first in range(0, min(len(curves), 3 * MOST_CURVES), MOST_CURVES):
            some = dict(list(curves.items())[first : first + MOST_CURVES])
            series = []
            for text, readings in some.items():
                y, low, high = map(list, zip(*(it.numbers for it in readings), strict=True))
                x = [x_of[it.point.keys[key]] for it in readings]
                joined = numeric and self._sweep.repeats == 1
                series.append(Series(text, x, y, "error-bars" if joined else "points", low, high))
            drawn = [reading for readings in some.values() for reading in readings]
            flagged = sum(reading.flagged for reading in drawn)
            against = split_unit(key.rpartition(".")[2])[0].replace("_", " ")
            only = f", at {next(iter(some))}" * (len(some) == 1 and bool(next(iter(some))))
            yield Plot(
                f"{label(split_unit(name)[0]).partition(' (')[0]} against {against}{only}",
                label(key.rpartition(".")[2]),
                label(name),
                series,
                result=True,
                log_x=numeric and min(values) > 0 and max(values) > _WIDE_RANGE * min(values),
                x_ticks=[] if numeric else [(at, cell_text(it)) for it, at in x_of.items()],
                caption=f"There are flags on {flagged} of these {len(drawn)} values."
                * bool(flagged),
            )


def _reading(point: Point, table: Mapping[str, Any], name: str) -> _Reading:
    cell = table.get(name)
    numbers = [table[name].get(part) if is_quantity(cell) else None for part in _PARTS]
    return _Reading(point, numbers, bool(table.get("flags")))


def _places(rows: Sequence[Mapping[str, Any]], leading: Sequence[str]) -> list[str]:
    """The fewest of the leading columns that tell the rows apart."""
    places: list[str] = []
    for name in leading:
        told_apart = len({str([row.get(key) for key in places]) for row in rows}) == len(rows)
        if not told_apart and len({str(row.get(name)) for row in rows}) > 1:
            places.append(name)
    return places


def overlays(runs: Sequence[tuple[Sweep, Point, Sequence[PlotData]]]) -> list[dict[str, Any]]:
    """All together if they can be told apart, and else sweep by sweep, ten at a time."""
    apart = len({point.group for _, point, _ in runs}) > MOST_CURVES
    several = len({id(sweep) for sweep, _, _ in runs}) > 1
    sheets: dict[tuple[str, int], list[tuple[str, list[PlotData]]]] = defaultdict(list)
    groups: dict[str, dict[str, int]] = defaultdict(dict)
    for sweep, point, plots in runs:
        heading = sweep.name if apart and several and sweep.values else ""
        number = groups[heading].setdefault(point.group, len(groups[heading]))
        settings = [setting(key, point.keys[key]) for key in sweep.values]
        text = ", ".join([sweep.name] * (several and not heading) + settings) or sweep.name
        linked: list[PlotData] = [
            {**plot, "series": [{**it, "link": point.name} for it in plot["series"]]}
            for plot in plots
            if not (plot["x_ticks"] and _is_by_name(plot) and sweep.values)
        ]
        sheets[heading, number // MOST_CURVES].append((text, linked))
    return [
        {**plot, "title": f"{heading}: {plot['title']}" if heading else plot["title"]}
        for (heading, _), sheet in sheets.items()
        for plot in overlaid(sheet)
    ]


def _is_by_name(plot: PlotData) -> bool:
    """A few named places, such as modes. Runs would stand on top of each other there."""
    return not any(text[:1].isdigit() for _, text in plot["x_ticks"])
