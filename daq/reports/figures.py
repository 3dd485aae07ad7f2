"""Draws plots."""

import io
import math
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from daq.reports.fonts import families_for, printable

# Told apart by most people with colour blindness. Each has its own marker too, for grey print.
_COLOURS = [
    "#0b5cad", "#d55e00", "#009e73", "#8e4a9e", "#b8860b",
    "#56b4e9", "#cc79a7", "#222222", "#8c2d04", "#8a949e",
]  # fmt: skip
_MARKERS = "os^Dv<>PXh"
_DASHES = ["-", "--", ":", "-."]
_MOST_LEGEND_ENTRIES = 20
_LONGEST_LEGEND_ENTRY = 60
_LEAST_SPAN = 1e-3  # of the value, so that a level curve does not get ticks of seven digits
_RETITLED = {  # since the first release, whose runs must still be drawn with later ones
    ("Absorption and reflection", "absorption"): "Absorption at normal incidence",
    ("Absorption and reflection", "reflection"): "Reflection factor",
}
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "daq",
    "font.size": 9,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e7eb",
}
_drawing = threading.RLock()  # matplotlib's settings are global

PlotData = Mapping[str, Any]


@contextmanager
def figure_of(plot: PlotData, width_in: float, height_in: float, **style: Any) -> Iterator[Any]:
    """The figure, to be saved inside the `with`, where its style is in force."""
    import matplotlib
    from matplotlib.figure import Figure

    with _drawing, matplotlib.rc_context(_STYLE | style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.simplefilter("ignore")  # about glyphs, which are the browser's to find
        figure = Figure(figsize=(width_in, height_in), dpi=72)
        axes = figure.add_subplot()
        for index, series in enumerate(plot["series"]):
            _add_series(axes, series, index)
        _frame(axes, plot, width_in)
        yield figure


def draw(plot: PlotData, width_in: float = 7.0, height_in: float = 3.0) -> bytes:
    """As SVG."""
    picture = io.BytesIO()
    with figure_of(plot, width_in, height_in) as figure:
        figure.savefig(picture, format="svg", bbox_inches="tight", metadata={"Date": None})
    return picture.getvalue()


def words_in(plot: PlotData) -> str:
    labels = [series["label"] for series in plot["series"]]
    marks = [mark[-1] for mark in (*plot["x_ticks"], *plot["spans"])]
    return " ".join([plot["title"], plot["x_label"], plot["y_label"], *labels, *marks])


def figure_file(plot: PlotData, form: str, simulated: bool) -> bytes:
    """A PNG or SVG for a paper or a slide. Its letters are outlines, so it needs no font."""
    style = {"font.family": families_for(words_in(plot)), "svg.fonttype": "path"}
    picture = io.BytesIO()
    with figure_of(plot, 4.5 if plot["equal_axes"] else 6.5, 3.8, **style) as figure:
        if simulated:
            figure.text(0.9, 0.01, "Simulated", color="#8a4b00", ha="right", weight="bold")
        about = {"Title": printable(plot["title"])} | ({"Date": None} if form == "svg" else {})
        figure.savefig(picture, format=form, dpi=300, bbox_inches="tight", metadata=about)
    return picture.getvalue()


def _add_series(axes: Any, series: PlotData, index: int) -> None:
    x, y = (np.array(series[name], float) for name in ("x", "y"))
    number = index if series["colour"] is None else series["colour"]
    colour, style = _COLOURS[number % len(_COLOURS)], series["style"]
    if style == "bars":
        width = 0.9 * (np.diff(np.unique(x)).min() if len(np.unique(x)) > 1 else 1.0)
        axes.bar(x, y, width, color=colour, alpha=0.55, label=series["label"])
        return
    dash = {"points": "", "dashed": "--"}.get(style, _DASHES[number // len(_COLOURS) % 4])
    marked = style in ("points", "both", "error-bars") or len(x) == 1
    marker = _MARKERS[number % len(_MARKERS)] if marked else ""
    line = {"linestyle": dash, "marker": marker, "markersize": 3.2, "linewidth": 1.2}
    axes.plot(x, y, color=colour, label=series["label"], **line)
    if series["low"] is not None and series["high"] is not None:
        low, high = (np.array(series[name], float) for name in ("low", "high"))
        if style in ("points", "error-bars") or len(x) < 3:
            axes.vlines(x, low, high, color=colour, linewidth=1.0)
            axes.plot(np.r_[x, x], np.r_[low, high], "_", color=colour, markersize=5)
        else:
            axes.fill_between(x, low, high, color=colour, alpha=0.22, linewidth=0)


def _frame(axes: Any, plot: PlotData, width_in: float) -> None:
    from matplotlib import ticker

    axes.set(xlabel=plot["x_label"], ylabel=plot["y_label"])
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        values = np.concatenate([[], *(np.array(series[name], float) for series in plot["series"])])
        positive = values[values > 0]
        if plot[f"log_{name}"] and len(positive):
            axes.set(**{f"{name}scale": "log"})
            if positive.max() < 300 * positive.min():
                axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(ticker.NullFormatter())
    if width_in < 4 and not plot["log_x"]:
        axes.locator_params(axis="x", nbins=4)
    if plot["x_ticks"]:
        axes.set_xticks(*zip(*plot["x_ticks"], strict=True))
        axes.set_xticks([], minor=True)
        if sum(len(text) + 1 for _, text in plot["x_ticks"]) > 11 * width_in:
            axes.tick_params(axis="x", labelrotation=60)
    if plot["y_range"]:
        axes.set_ylim(*plot["y_range"])
    elif not any(series["low"] is not None for series in plot["series"]):
        low, high = axes.get_ylim()
        if (lacking := _LEAST_SPAN * abs(high) - (high - low)) > 0:
            axes.set_ylim(low - 0.9 * lacking, high + 0.1 * lacking)
    if plot["equal_axes"]:
        axes.set_aspect("equal", adjustable="datalim")
    for low, high, text in plot["spans"]:
        axes.axvspan(low, high, color="#9aa5b1", alpha=0.18, linewidth=0, label=text)
    handles, labels = axes.get_legend_handles_labels()
    entries = {
        _shortened(text): handle for handle, text in zip(handles, labels, strict=True) if text
    }
    if 1 < len(entries) <= _MOST_LEGEND_ENTRIES:
        columns = max(int(13 * width_in / (max(map(len, entries)) + 7)), 1)
        columns = math.ceil(len(entries) / math.ceil(len(entries) / columns))  # rows of one length
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}
        largest = max(map(abs, axes.get_ylim()))
        if not plot["log_y"] and not 1e-3 <= largest < 1e6:  # a power of ten stands at the left
            place["bbox_to_anchor"] = (0.45 / width_in, 1)
        axes.legend(entries.values(), entries, frameon=False, ncols=columns, fontsize=8, **place)


def _shortened(text: str) -> str:
    """From the middle, since the names of a sweep's runs differ at their ends."""
    half, text = _LONGEST_LEGEND_ENTRY // 2, printable(text)
    return text if len(text) <= _LONGEST_LEGEND_ENTRY else f"{text[: half - 1]}…{text[-half:]}"


def overlaid(runs: Sequence[tuple[str, Sequence[PlotData]]]) -> list[dict[str, Any]]:
    """The result plots of several runs: one plot for each quantity, one colour for each name."""
    merged: dict[tuple[str, str], dict[str, Any]] = {}
    colours = {name: index for index, name in enumerate(dict.fromkeys(name for name, _ in runs))}
    for name, plots in runs:
        for plot in (plot for plot in plots if plot["result"]):
            measured = [series for series in plot["series"] if series["low"] is not None]
            for series in measured:
                own: str = _RETITLED.get((plot["title"], series["label"])) or plot["title"]
                alone = len(measured) == 1 or own != plot["title"]
                title = own if alone else f"{own}: {series['label']}"
                empty: dict[str, Any] = {
                    **plot,
                    "title": title,
                    "series": [],
                    "spans": [],
                    "y_range": None,
                }
                identity = (title, plot["x_label"])
                merged.setdefault(identity, {**empty, "caption": ""})["series"].append(
                    {**series, "label": name, "colour": colours[name]}
                )
    return list(merged.values())
