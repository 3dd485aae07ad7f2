"""Work that needs no bench: reducing and planning."""

from pathlib import Path
from typing import Any

from daq.errors import InputError
from daq.parameters import FLAGS, validate
from daq.record.folder import (
    MANIFEST,
    create_folder,
    refuse_existing,
)
from daq.record.results import Document, Results, document_of
from daq.registry import registry
from daq.reports.page import publish


def is_kind(word: str | Path) -> bool:
    return word in registry().names("reduction") and not Path(word, MANIFEST).exists()


def reduce(
    target: str | Path, *files: str | Path, out: str | Path | None = None, **options: Any
) -> Document:
    """`reduce(DIR, set=, exclude=, reset=)` redoes a run's results from its journal.

    `reduce(KIND, FILE, ..., **flags)` reduces data taken elsewhere.
    """
    if not files and not is_kind(target):
        if out is not None:
            raise InputError("A run's results stay in its own folder; --out is for outside data.")
        from daq.engine.revise import reduce_run  # outside data has no use for the engine

        return reduce_run(Path(target), **options)
    kind = str(target)
    reduction = registry().get("reduction", kind)()
    if not files:
        raise InputError(f"`daq reduce {kind}` needs at least one file.")
    given = validate(reduction.Options, options, f"daq reduce {kind}", FLAGS)
    refuse_existing(None if out is None else Path(out))
    results = reduction.reduce([Path(file) for file in files], given)
    return _publish(results, kind, out, files=files, options=given.model_dump())


def design(kind: str, *, out: str | Path | None = None, **options: Any) -> Document:
    """Predict what a measurement will give before making it."""
    planner = registry().get("design", kind)()
    given = validate(planner.Options, options, f"daq design {kind}", FLAGS)
    refuse_existing(None if out is None else Path(out))
    return _publish(planner.design(given), f"design-{kind}", out, options=given.model_dump())


def _publish(results: Results, name: str, out: str | Path | None, **about: Any) -> Document:
    document = document_of(results, name, **about)
    if out is not None:
        publish(create_folder(Path(out), name), document, results.plots)
    return document
