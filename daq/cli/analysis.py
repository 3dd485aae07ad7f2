"""Commands that need no bench."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from daq.cli.flags import add_json, add_model_flags, add_set, take_kind
from daq.cli.output import print_results
from daq.engine import analysis
from daq.errors import InputError, suggest
from daq.registry import registry


def _parse(parser: ArgumentParser, words: list[str], kind: Any) -> tuple[dict[str, Any], bool]:
    parser.description = kind.__doc__
    add_model_flags(parser, kind.Options)
    parser.add_argument("--out", metavar="DIR", help="write the results and a report there")
    add_json(parser)
    arguments = vars(parser.parse_intermixed_args(words))
    return arguments, arguments.pop("json")


def reduce(parser: ArgumentParser, words: list[str]) -> None:
    kinds = registry().names("reduction")
    if words and analysis.is_kind(words[0]):
        kind = take_kind(parser, words, kinds)
        parser.add_argument("files", nargs="+", metavar="FILE")
        options, as_json = _parse(parser, words[1:], registry().get("reduction", kind))
        print_results(analysis.reduce(kind, *options.pop("files"), **options), as_json)
        return
    if words and not words[0].startswith("-") and not Path(words[0]).exists():
        raise InputError(
            f"'{words[0]}' is neither a run folder nor a kind of data. {suggest(words[0], kinds)}"
        )
    parser.epilog = (
        f"For data taken elsewhere: daq reduce KIND FILE..., with KIND one of: {', '.join(kinds)}."
    )
    parser.add_argument("folder", metavar="DIR")
    add_set(parser)
    parser.add_argument(
        "--exclude", action="append", default=[], metavar="STEP", help="leave out a step; * matches"
    )
    parser.add_argument("--reset", action="store_true", help="drop earlier --set and --exclude")
    add_json(parser)
    given = parser.parse_args(words)
    document = analysis.reduce(
        given.folder, set=given.set, exclude=given.exclude, reset=given.reset
    )
    print_results(document, given.json)


def design(parser: ArgumentParser, words: list[str]) -> None:
    kind = take_kind(parser, words, registry().names("design"))
    options, as_json = _parse(parser, words[1:], registry().get("design", kind))
    print_results(analysis.design(kind, **options), as_json)
