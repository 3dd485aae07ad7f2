"""Reducing a run again, with a corrected value or without a bad step."""

from collections.abc import Iterable
from pathlib import Path

from daq.engine.documents import Changes, parse_changes
from daq.engine.outcome import History, Revision, matches
from daq.errors import InputError, suggest
from daq.record.folder import holding_folder
from daq.record.journal import Journal
from daq.record.results import Document
from daq.record.storage import plain, utc_now
from daq.reports.page import publish


def reduce_run(
    folder: Path, *, set: Changes | None = None, exclude: Iterable[str] = (), reset: bool = False
) -> Document:
    """Corrections add to those made before, and are journalled once they are found to work."""
    history = History.read(folder)
    patterns = [exclude] if isinstance(exclude, str) else list(exclude)
    keys = [record["key"] for record in history.of_type("step")]
    for pattern in patterns:
        if not any(matches(key, pattern) for key in keys):
            raise InputError(f"{folder} has no step '{pattern}'. {suggest(pattern, keys[:200])}")
    changes = parse_changes(set)
    for name in changes.keys() & {"protocol", "method", "bench"}:
        raise InputError(f"'{name}' cannot be changed once the data are taken.")
    before = Revision() if reset else history.revision
    excluded = tuple(dict.fromkeys([*before.excluded, *patterns]))
    revision = Revision({**before.changes, **changes}, excluded)
    with holding_folder(folder):
        results = history.reduce(revision)
        if changes:
            unchanged = history.reduce(Revision(before.changes, excluded))
            if plain([results.rows, results.summary]) == plain([unchanged.rows, unchanged.summary]):
                results.notes.append(f"Changing {', '.join(changes)} had no effect on the numbers.")
        if revision != history.revision:
            journal = Journal(folder)
            record = journal.append("revision", utc=utc_now(), **vars(revision))
            journal.close()
            history.records = [*history.records, record]
        document = history.document(results)
        publish(folder, document, results.plots)
    return document
