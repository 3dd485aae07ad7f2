"""Commands that take data."""

from argparse import ArgumentParser
from collections.abc import Callable
from typing import Any

from daq.cli.flags import add_dry_run, add_json, add_model_flags, add_set, take_kind
from daq.cli.output import print_results
from daq.cli.progress import progress_bar
from daq.engine import runner
from daq.record.results import Document
from daq.registry import registry


def _add_starting_flags(parser: ArgumentParser) -> None:
    add_set(parser)
    parser.add_argument("--out", metavar="DIR", help="the run folder; else a dated one under runs/")
    add_dry_run(parser)
    parser.add_argument("--seed", type=int, metavar="N", help="seed of a dry run (default 1)")


def _carry_out(
    action: Callable[..., Document], parser: ArgumentParser, words: list[str], **fixed: Any
) -> None:
    add_json(parser)
    parser.add_argument("--ask", action="store_true", help="answer a dry run's prompts yourself")
    arguments = vars(parser.parse_args(words))
    as_json = arguments.pop("json")
    with progress_bar() as callbacks:
        document = action(**fixed, **arguments, **callbacks)
    print_results(document, as_json)


def run(parser: ArgumentParser, words: list[str]) -> None:
    parser.add_argument("plan", metavar="PLAN")
    parser.add_argument("--bench", metavar="FILE", help="in place of the bench the plan names")
    _add_starting_flags(parser)
    parser.add_argument("--pace", type=float, metavar="TIMES", help="dry-run at this × real time")
    parser.add_argument(
        "--fault-rate", type=float, metavar="SHARE", help="share of a dry run's exchanges that fail"
    )
    _carry_out(runner.run, parser, words)


def resume(parser: ArgumentParser, words: list[str]) -> None:
    parser.add_argument("folder", metavar="DIR")
    _carry_out(runner.resume, parser, words)


def calibrate(parser: ArgumentParser, words: list[str]) -> None:
    names = [name for name in registry().names("protocol") if name.startswith("calibrate-")]
    kind = take_kind(parser, words, [name.removeprefix("calibrate-") for name in names])
    protocol = registry().get("protocol", f"calibrate-{kind}")
    parser.description = protocol.__doc__
    parser.add_argument("bench", metavar="BENCH")
    add_model_flags(parser, protocol.Plan, skip=("protocol", "bench", "specimen"))
    _add_starting_flags(parser)
    _carry_out(runner.calibrate, parser, words[1:], kind=kind)
