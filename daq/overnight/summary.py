"""A campaign's runs side by side, with their repeatability against their stated uncertainty."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from statistics import fmean, variance
from typing import Any

from daq.bench.live import combined_usage
from daq.engine.forecast import folder_bytes, forecast
from daq.errors import DaqError
from daq.overnight.curves import Curves, overlays
from daq.overnight.plan import CAMPAIGN, CampaignPlan
from daq.overnight.sweep import SWEEP, Columns, Point, Sweep, columns_for, sweep_csv, sweeps_in
from daq.procedure.history import EMULATED_NOTE, SIMULATED_NOTE, History
from daq.procedure.sweep import SweepMember
from daq.readers.documents import with_changes
from daq.record.columns import joined
from daq.record.folder import read_manifest
from daq.record.journal import JOURNAL, latest_time_s, read_records, standing_steps, unsafe_in
from daq.record.results import NOT_SAFE, Document, Results, as_csv, document_of, is_quantity
from daq.record.rounding import shown_keys
from daq.record.storage import write_for_reading
from daq.record.units import split_unit
from daq.reports.figures import PlotData
from daq.reports.page import publish, stored_plots

COMPARISON = "comparison.csv"
_MOST_OVERLAID, _MOST_FLAGS = 48, 10
_SHOWN = ("run", "status", "start_s", "bench_time_s", "rows", "flagged", "recoveries")
_WORRYING_RATIO = 2.0
METHOD = (
    "Repeats are compared value by value. Their standard deviation, over the stated standard "
    "uncertainty, is given as a root mean square over all values. Errors that the repeats share, "
    "such as a calibration's, are in the uncertainty but not in the scatter, so the ratio should "
    "be 1 or less."
)


def _cells(document: Mapping[str, Any]) -> Iterator[tuple[str, str, Mapping[str, Any], list[str]]]:
    """Each quantity shown: its name, where in the results it is, its value and its flags."""
    names = shown_keys(document)
    quantities = [n for n in names if any(is_quantity(row.get(n)) for row in document["rows"])]
    for number, row in enumerate(document["rows"], start=1):
        labels = [f"{n}={row[n]}" for n in names[:1] if n not in quantities and n in row]
        for name in (name for name in quantities if is_quantity(row.get(name))):
            yield name, " ".join([f"row {number}", *labels]), row[name], row["flags"]
    for name, value in document["summary"].items():
        if is_quantity(value):
            yield name, "summary", value, []


class _Gathered:
    """What is kept of each run, whose results are read one at a time."""

    def __init__(self, folder: Path, records: list[dict[str, Any]]) -> None:
        self._folder = folder
        self._begun = {r["run"]: r["t"] for r in records if r["type"] == "begin"}
        self._failures = {r["run"]: r["reason"] for r in records if r["type"] == "failure"}
        self._finished = {record["key"] for record in standing_steps(records)}
        self.rows: list[dict[str, Any]] = []
        self.repeats: dict[tuple[str, str], dict[str, list[tuple[float, float]]]] = defaultdict(
            lambda: defaultdict(list)
        )
        self.comparison: list[dict[str, Any]] = []
        self.columns: list[Columns] = []
        self.plots: list[tuple[Sweep, Point, list[PlotData]]] = []
        self.forecasts: list[dict[str, Any]] = []
        self.flags: dict[str, Counter[str]] = defaultdict(Counter)

    def add(self, sweep: Sweep, point: Point, curves: Curves) -> None:
        found = point.results(self._folder)
        self.rows.append(self._row(point, found))
        if found is None:
            return
        curves.add(point, found)
        self.columns.append(columns_for(point, found))
        for quantity, place, cell, flags in _cells(found):
            self.repeats[point.group, quantity][place] += (
                [] if flags else [(cell["value"], cell["u"])]
            )
            numbers = {part: cell[part] for part in ("value", "u", "low", "high")}
            self.comparison.append(
                {"run": point.name, "quantity": quantity, "place": place, **numbers, "flags": flags}
            )
        for flag in (flag for row in found["rows"] for flag in row["flags"]):
            self.flags[flag][point.name] += 1
        if len(self.plots) < _MOST_OVERLAID:
            plots = stored_plots(self._folder / point.name)
            self.plots.append((sweep, point, [plot for plot in plots if plot["result"]]))
        if "forecast" in found:
            self.forecasts.append(found["forecast"])

    def _row(self, point: Point, found: Document | None) -> dict[str, Any]:
        """Whether the bench is safe is said of the whole campaign."""
        start_s, failure = self._begun.get(point.name), self._failures.get(point.name)
        status = "failed" if failure else "not run" if start_s is None else "unfinished"
        if found and found["status"] != NOT_SAFE:
            status = found["status"]
        elif found and point.name in self._finished:
            status = "complete"
        rows, summary = (found["rows"], found["summary"]) if found else ([], {})
        flagged = sum(bool(row["flags"]) for row in rows)
        stale = point.name in self._finished
        flags = (
            [] if status == "complete" else [(not stale and failure) or f"This run is {status}."]
        )
        flags += [f"This run has flags on {flagged} of its {len(rows)} rows."] * bool(flagged)
        only = {k: rows[0].get(k) for k in shown_keys(found)} if found and len(rows) == 1 else {}
        quantities = {k: v for k, v in (only | summary).items() if is_quantity(v)}
        brief = {k: {**v, "budget": []} if n else v for n, (k, v) in enumerate(quantities.items())}
        return {
            "run": point.name,
            "group": point.group,
            "status": status,
            "start_s": None if start_s is None else round(start_s),
            "bench_time_s": found and round(found["bench_time_s"]),
            "rows": len(rows),
            "flagged": flagged,
            "recoveries": found and found["recoveries"],
            **point.beside(brief),
            "link": point.name if found else "",
            "flags": [*flags, *(summary.get("flags") or ())],
        }


def summarise(folder: Path, *, report: bool = True) -> Document:
    manifest, records = read_manifest(folder), read_records(folder / JOURNAL)[0]
    gathered, sweeps = _Gathered(folder, records), sweeps_in(manifest)
    results = Results(rows=gathered.rows, shown=list(_SHOWN), method=METHOD)
    for sweep in sweeps:
        curves = Curves(sweep)
        for point in sweep.points:
            gathered.add(sweep, point, curves)
        complete = {row["run"] for row in gathered.rows if row["status"] == "complete"}
        own = _reduced(folder, [point for point in sweep.points if point.name in complete], sweep)
        own.plots = [*curves.of_totals(), *own.plots, *curves.of_rows()]
        _join(results, own, sweep.name if len(sweeps) > 1 else "")
        if len(sweeps) == 1 and curves.totals:
            results.main = next(iter(curves.totals))
            results.shown = [*curves.varied, results.main, *_SHOWN[:2], *_SHOWN[3:]]
    results.tables["Repeatability"] = list(_repeatability(gathered.repeats))
    results.tables |= _flag_table(gathered.flags)
    document = _document(manifest, records, results)
    if manifest["dry_run"]:
        document["forecast"] = _forecast(folder, records, gathered.forecasts)
    comparison = as_csv({**document, "rows": gathered.comparison, "summary": {}})
    document["notes"] += write_for_reading(folder / COMPARISON, comparison)
    table = sweep_csv(joined(gathered.columns), document["simulated"])
    document["notes"] += write_for_reading(folder / SWEEP, table)
    publish(folder, document, [*results.plots, *overlays(gathered.plots)], report=report)
    return document


def _reduced(folder: Path, points: list[Point], sweep: Sweep) -> Results:
    """What the procedure makes of its runs together. If that fails, the runs are still reported."""
    if len(points) < 2:
        return Results()
    try:
        setups = [History.read(folder / point.name).revised_setup for point in points]
        members = [
            SweepMember(point.swept, setup.plan, setup.bench, folder / point.name)
            for point, setup in zip(points, setups, strict=True)
        ]
        return setups[0].protocol.reduce_sweep(members)
    except Exception as error:
        reason = error if isinstance(error, DaqError) else repr(error)
        return Results(notes=[f"The runs of {sweep.name} could not be reduced together: {reason}"])


def _join(results: Results, own: Results, name: str) -> None:
    """`name` tells the sweeps apart, where there are several."""
    lead = f"{name}: " if name else ""
    for key, value in own.summary.items():
        if key == "flags":
            results.notes += [lead + flag for flag in value]
        else:
            results.summary[f"{name}_{key}" if key in results.summary else key] = value
    for heading, rows in own.tables.items():
        results.tables[lead + heading if heading in results.tables else heading] = rows
    results.plots += [replace(plot, title=lead + plot.title) for plot in own.plots]
    results.notes += [lead + note for note in own.notes]
    if own.method not in results.method:
        results.method += f" {own.method}"


def _flag_table(flags: Mapping[str, Counter[str]]) -> dict[str, list[dict[str, Any]]]:
    rows = [{"flag": flag, "runs": len(it), "rows": it.total()} for flag, it in flags.items()]
    rows.sort(key=lambda row: row["rows"], reverse=True)  # type: ignore[arg-type, return-value]
    return {"Commonest flags in the runs": rows[:_MOST_FLAGS]} if rows else {}


def _repeatability(
    repeats: Mapping[tuple[str, str], Mapping[str, list[tuple[float, float]]]],
) -> Iterator[dict[str, Any]]:
    for (group, quantity), places in repeats.items():
        repeated = [
            cells for cells in places.values() if len(cells) > 1 and all(u for _, u in cells)
        ]
        if repeated:
            scatters = [variance(value for value, _ in cells) for cells in repeated]
            stated = [fmean(u**2 for _, u in cells) for cells in repeated]
            ratios = [scatter / u for scatter, u in zip(scatters, stated, strict=True)]
            figures = {"scatter": scatters, "stated_u": stated, "scatter_over_u": ratios}
            yield {
                "group": group,
                "quantity": quantity,
                "repeats": max(map(len, repeated)),
                **{
                    name: float(f"{fmean(squares) ** 0.5:.2g}") for name, squares in figures.items()
                },
            }


def _document(
    manifest: Mapping[str, Any], records: list[dict[str, Any]], results: Results
) -> Document:
    last: dict[str, Any] = next((r for r in reversed(records) if r["type"] in ("start", "end")), {})
    rows, unsafe = results.rows, unsafe_in(records)
    complete = sum(row["status"] == "complete" for row in rows)
    flagged, measured = (sum(row[name] for row in rows) for name in ("flagged", "rows"))
    failed = [row for row in rows if row["status"] == "failed"]
    status = last.get("status", "unfinished")
    status = "incomplete" if status == "complete" and complete < len(rows) else status
    results.summary = {"runs": len(rows), "complete": complete, **results.summary}
    emulated = any(member["setup"]["bench"].get("emulated") for member in manifest["members"])
    results.notes = [
        *unsafe,
        *([SIMULATED_NOTE] if manifest["dry_run"] else [EMULATED_NOTE] * emulated),
        f"{complete} of {len(rows)} runs are complete. {last.get('reason') or ''}".strip(),
        *(f"{row['run']} failed: {row['flags'][0]}" for row in failed[:_MOST_FLAGS]),
        *[f"There are flags on {flagged} of their {measured} rows."] * bool(flagged),
        *(record["text"] for record in records if record["type"] == "note"),
        *(
            f"Changed on resuming: {'; '.join(record['differences'])}."
            for record in records
            if record["type"] == "change"
        ),
        *results.notes,
        *(
            f"The repeats of {line['group']} scatter {line['scatter_over_u']:g} times as much as the "
            f"uncertainty of {split_unit(line['quantity'])[0].replace('_', ' ')}: "
            "the specimen or the conditions changed between them."
            for line in results.tables["Repeatability"]
            if line["scatter_over_u"] > _WORRYING_RATIO
        ),
    ]
    plan = CampaignPlan(**with_changes(manifest["plan"], manifest["changes"]))
    return document_of(
        results,
        CAMPAIGN,
        status=NOT_SAFE if unsafe else status,
        unsafe=unsafe,
        simulated=bool(manifest["dry_run"]),
        bench_time_s=latest_time_s(records),
        started=manifest["started"],
        about=plan.about(Path(manifest["plan_path"])),
    )


def _forecast(
    folder: Path, records: list[dict[str, Any]], parts: list[dict[str, Any]]
) -> dict[str, Any]:
    prompts = [record for record in records if record["type"] == "prompt"]
    stated = defaultdict(list)
    for part in parts:
        for name, u in part["uncertainty"].items():
            stated[name].append(u)
    uncertainty = {
        name: {
            "typical": fmean(u["typical"] for u in each),
            "largest": max(u["largest"] for u in each),
        }
        for name, each in stated.items()
    }
    usage = combined_usage(part["usage"] for part in parts)
    # A wait for a set time takes up whatever delay came before it.
    since_wait = takewhile(lambda record: record["type"] != "wait", reversed(records))
    computer_s = sum(record.get("computer_s", 0.0) for record in since_wait)
    duration_s = latest_time_s(records) + computer_s
    found = forecast(duration_s, usage, prompts, uncertainty, folder_bytes(folder))
    return found | {"computer_s": computer_s}
