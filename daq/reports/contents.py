"""What a report says, and in what order. It is made from the stored results and plots alone."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from typing import Any

from daq.record.results import Document, is_quantity
from daq.record.rounding import duration, numbered_flags, shown_keys
from daq.record.units import label, split_unit
from daq.reports.blocks import (
    Block,
    Facts,
    Figure,
    Figures,
    Front,
    Heading,
    Items,
    Pictures,
    Report,
    Row,
    Table,
    Text,
    facts_of,
    table_of,
    text_of,
    thinned,
)
from daq.reports.figures import PlotData
from daq.reports.front import (
    SIMULATED,
    banners,
    described,
    front_of,
    main_quantity,
    main_rows,
    title_of,
)
from daq.reports.pictures import missing_pictures, picture_of

_MOST_ROWS, _MOST_FLAGS = 120, 60
_MOST_SUMMARY_BUDGETS, _MOST_ROW_BUDGETS, _MOST_BUDGET_LINES = 5, 3, 12
_MOST_WIDE_FIGURES = 6
_LEAST_SHARE = 0.001
_BUDGET = ["Input", "Value", "u", "Distribution", "Relative sensitivity", "Share of the variance"]

Budget = tuple[str, Mapping[str, Any]]


def report_of(documents: Sequence[Document], plots: Sequence[PlotData]) -> Report:
    """Of one run, or of several with their plots overlaid."""
    first, plots = documents[0], [plot for plot in plots if plot["series"]]
    simulated = any(document["simulated"] for document in documents)
    if len(documents) == 1:
        front = front_of(first, plots)
        rest = [plot for plot in plots if not front.figure or plot is not front.figure.plot]
        details = list(_details(first, rest))
    else:
        letterhead = (first.get("about") or {}).get("report", {})
        front = Front(f"Comparison of {len(documents)} runs", letterhead, [SIMULATED] * simulated)
        front.logo = picture_of(first.folder, letterhead.get("logo"))
        details = list(_comparison(documents, plots))
    return Report(front, details, simulated, f"acoustic-daq {first['version']}")


def _comparison(documents: Sequence[Document], plots: Sequence[PlotData]) -> Iterator[Block]:
    yield from (Heading("Result"), _figures(plots))
    yield Text("± is one standard uncertainty. Bars and shading are 95 % intervals.", "quiet")
    for document in documents:
        name = document.folder.resolve().name if document.folder else ""
        yield Heading(f"{name}: {title_of(document)}")
        yield from (Text(text, "banner") for text in banners(document))
        about, date = document.get("about") or {}, document.get("started") or document["reduced"]
        head = {"procedure": document["protocol"], "date": date[:10]}
        head |= {name: about.get(name) for name in ("specimen", "operator")}
        yield facts_of([*head.items(), *document["summary"].items()])
        yield from _values(document, document["rows"], shown_keys(document))
        yield from _tables(document)
        yield from _flags_and_notes(document)


def _details(document: Document, plots: Sequence[PlotData]) -> Iterator[Block]:
    if budgets := list(_budgets(document)):
        yield Heading("Uncertainty budget")
        for heading, quantity in budgets:
            yield Heading(f"{heading}: {text_of(quantity)} ({quantity['method']})", 3)
            yield _budget_table(quantity["budget"])
        yield Text(
            "The smallest inputs are left out. results.json has the whole budget of every value.",
            "quiet",
        )
    yield Heading("Flags and notes")
    yield from _flags_and_notes(document)
    further: list[Block] = [facts_of(i for i in document["summary"].items() if i[0] != "flags")]
    further += [_figures([plot for plot in plots if plot["result"]]), *_tables(document)]
    yield from _section("Further results", further)
    yield from _section("Specimen", list(_specimen(document)))
    yield from _section("Apparatus and conditions", [_conditions(document)])
    if document.get("instruments"):
        yield Heading("Instruments")
        yield Facts([(name, text_of(it)) for name, it in document["instruments"].items() if it])
        yield Heading("Calibrations")
        if document["calibrations"]:
            yield table_of(["name", "date", "due", "simulated"], document["calibrations"], {})
        else:
            yield Text("None was used. Sensitivities and tolerances are as the bench file states.")
    supporting = _figures([plot for plot in plots if not plot["result"]])
    yield from _section("Method", [Text(document.get("method_text", "")), supporting])
    yield from _section("Values", list(_values(document, document["rows"], shown_keys(document))))


def _section(title: str, blocks: Sequence[Block]) -> list[Block]:
    filled = [block for block in blocks if next(iter(vars(block).values()))]
    return [Heading(title), *filled] if filled else []


def _figures(plots: Sequence[PlotData]) -> Figures:
    crowded = sum(not plot["result"] for plot in plots) > _MOST_WIDE_FIGURES
    return Figures(
        [
            Figure(
                plot, 3.6 if plot["equal_axes"] or crowded else 7.4, 2.7 if plot["result"] else 2.4
            )
            for plot in plots
        ]
    )


def _all_rows(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    tables = [*document.get("tables", {}).values(), document["rows"]]
    return [row for rows in tables for row in rows]


def _values(
    document: Mapping[str, Any], rows: Sequence[Mapping[str, Any]], columns: Sequence[str]
) -> Iterator[Block]:
    some, every = thinned(rows, _MOST_ROWS)
    if some:
        yield table_of(columns, some, numbered_flags(_all_rows(document)))
    if every > 1:
        yield Text(f"One row in {every} is shown; results.json has all {len(rows)}.", "quiet")


def _tables(document: Mapping[str, Any]) -> Iterator[Block]:
    for heading, rows in document.get("tables", {}).items():
        if rows:
            yield Heading(label(heading) if heading.islower() else heading, 3)
            alike = len({row.get("samples") for row in rows}) == 1
            hidden = ("flags", "link", *["samples"] * alike)
            yield from _values(document, rows, [name for name in rows[0] if name not in hidden])


def _flags_and_notes(document: Document) -> Iterator[Block]:
    counts = Counter(flag for row in _all_rows(document) for flag in row.get("flags", ()))
    listed = [f"{flag} ({count} row{'s' * (count > 1)})" for flag, count in counts.items()]
    yield Items(listed[:_MOST_FLAGS], numbered=True) if listed else Text("No row is flagged.")
    if len(listed) > _MOST_FLAGS:
        yield Text(f"results.json has {len(listed) - _MOST_FLAGS} more flags.", "quiet")
    own = document["summary"].get("flags") or []
    if notes := list(dict.fromkeys([*own, *document["notes"], *missing_pictures(document)])):
        yield Items(notes)
    if typed := (document.get("about") or {}).get("notes"):
        yield Text(typed)


def _specimen(document: Document) -> Iterator[Block]:
    about = document.get("about") or {}
    whole, samples = about.get("description", {}), about.get("samples", [])
    if whole or samples:
        yield facts_of({"name": about.get("specimen"), **described(whole)}.items())
    named = [{"sample": it.get("name") or str(n), **it} for n, it in enumerate(samples, 1)]
    columns = dict.fromkeys(name for it in named for name in described(it) if name != "name")
    if len(columns) > 1:
        yield table_of(list(columns), [whole | it for it in named], {})
    pictures = (
        picture_of(document.folder, it.get("photograph"), it.get("sample", ""))
        for it in (whole, *named)
    )
    yield Pictures(list(filter(None, pictures)))


def _conditions(document: Mapping[str, Any]) -> Facts:
    facts = {name: document.get(name) for name in ("bench", "files")}
    options = {k: v for k, v in document.get("options", {}).items() if v or not k.startswith("u_")}
    facts |= {**document.get("apparatus", {}), **options, **document["conditions"]}
    facts["bench_time"] = (document["bench_time_s"] and duration(document["bench_time_s"])) or None
    return facts_of((facts | {"recoveries": document.get("recoveries") or None}).items())


def _budgets(document: Mapping[str, Any]) -> list[Budget]:
    """The main quantity's first. Then the summary's, and those of one row from the middle."""
    main = main_quantity(document)
    totals = {
        name: (label(name), cell)
        for name, cell in document["summary"].items()
        if is_quantity(cell) and len(cell["budget"]) > (name != main)
    }
    shown = shown_keys(document)
    own = _row_budgets(main_rows(document), shown, main)
    first = totals.pop(main, None) or own.pop(main, None)
    rest = [*list(totals.values())[:_MOST_SUMMARY_BUDGETS], *list(own.values())[:_MOST_ROW_BUDGETS]]
    return [first, *rest] if first else rest


def _row_budgets(
    rows: Sequence[Mapping[str, Any]], shown: list[str], main: str
) -> dict[str, Budget]:
    """Of an unflagged row, if there is one."""
    names = list(dict.fromkeys([main, *shown]))
    valued = [row for row in rows if is_quantity(row.get(main))] or [
        row for row in rows if any(is_quantity(row.get(name)) for name in names)
    ]
    if not valued:
        return {}
    sound = [row for row in valued if not row.get("flags")] or valued
    row = sound[len(sound) // 2]
    place = _place_among(valued, row, shown)
    budgeted = [name for name in names if is_quantity(row.get(name)) and row[name]["budget"]]
    telling = [name for name in budgeted if len(row[name]["budget"]) > 1 or name == main]
    return {name: (label(name) + place, row[name]) for name in telling or budgeted}


def _place_among(
    rows: Sequence[Mapping[str, Any]], row: Mapping[str, Any], shown: list[str]
) -> str:
    """By as many of the first columns as it takes to tell the row from the others."""
    places = []
    for name in takewhile(lambda name: not is_quantity(row.get(name)), shown):
        places.append(_place(name, row.get(name)))
        rows = [other for other in rows if other.get(name) == row.get(name)]
        if len(rows) == 1:
            break
    return f" at {', '.join(places)}" if places else ""


def _place(name: str, value: Any) -> str:
    stem, unit = split_unit(name)
    return f"{text_of(value)} {unit}" if unit else f"{stem.replace('_', ' ')} {text_of(value)}"


def _briefly(number: float, digits: int) -> str:
    return text_of(float(f"{number:.{digits}g}"))


def _budget_table(budget: Sequence[Mapping[str, Any]]) -> Table:
    rows = []
    for line in budget[:_MOST_BUDGET_LINES]:
        share, relative = line["share"] or 0.0, line["relative_sensitivity"]
        if abs(share) >= _LEAST_SHARE:
            cells = [
                line["input"],
                text_of(line["value"]),
                _briefly(line["u"], 2),
                line["distribution"],
            ]
            cells += ["–" if relative is None else _briefly(relative, 3), f"{100 * share:.1f} %"]
            rows.append(Row(cells, share=min(max(share, 0.0), 1.0)))
    return Table(_BUDGET, rows, [0])
