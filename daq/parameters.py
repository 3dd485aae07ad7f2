"""The base of every set of parameters, and validation errors in plain words."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from daq.errors import InputError, suggest

MAX_SWEEP_POINTS = 10_000
FLAGS = "--"  # as a prefix, it names keys the way the command line spells them


class Parameters(BaseModel):
    """One model gives the TOML keys, the flags, the validation and the reference page."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
        coerce_numbers_to_str=True,
    )


def key(default: Any, description: str, **limits: Any) -> Any:
    """Declare a key. A default of `...` makes it required."""
    return Field(default, description=description, **limits)


def as_list(value: Any) -> Any:
    """Let one value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def expand_sweep(value: Any) -> Any:
    """Turn `{start, stop, step}` into its list, ends included."""
    if not isinstance(value, Mapping):
        return as_list(value)
    if set(value) != {"start", "stop", "step"}:
        raise ValueError("a range needs exactly the keys start, stop and step")
    if not all(isinstance(number, int | float) for number in value.values()):
        raise ValueError("start, stop and step must be numbers")
    start, stop, step = value["start"], value["stop"], value["step"]
    if step == 0 or not (stop - start) / step >= 0:
        raise ValueError(f"a step of {step} does not lead from {start} to {stop}")
    intervals = (stop - start) / step + 1e-9
    if intervals >= MAX_SWEEP_POINTS:
        raise ValueError(f"{intervals + 1:,.0f} points are past the limit of {MAX_SWEEP_POINTS:,}")
    return [round(start + index * step, 12) for index in range(int(intervals) + 1)]


Positive = Annotated[float, Field(gt=0)]
ColumnNames = Annotated[
    list[str] | None, Field(description="Names for a table with no header; _ skips a column.")
]
Sweep = Annotated[
    list[Positive], Field(min_length=1, max_length=MAX_SWEEP_POINTS), BeforeValidator(expand_sweep)
]

M = TypeVar("M", bound=BaseModel)


def validate(model: type[M], document: Any, source: str, prefix: str = "") -> M:
    """Build `model`, or raise one InputError that names `source` and each bad key."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        problems = error.errors()
        # A misspelt key also shows as a missing one; the spelling is the cause.
        unknown = [problem for problem in problems if problem["type"] == "extra_forbidden"]
        lines = [_explain(model, problem, prefix) for problem in (unknown or problems)[:8]]
        raise InputError("\n".join(f"{source}: {line}" for line in lines)) from None


def _explain(model: type[BaseModel], problem: Mapping[str, Any], prefix: str) -> str:
    location = [part for part in problem["loc"] if not _is_union_tag(part)]
    path = prefix + ".".join(str(part) for part in location)
    if prefix == FLAGS:
        path = prefix + str(location[0]).replace("_", "-") if location else ""
    if problem["type"] == "extra_forbidden":
        siblings = _model_at(model, location[:-1]).model_fields
        return f"unknown key '{path}'. {suggest(str(location[-1]), siblings)}"
    if problem["type"] == "missing":
        field = _model_at(model, location[:-1]).model_fields.get(str(location[-1]))
        return f"'{path}' is missing. {field.description or '' if field else ''}".rstrip()
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if isinstance(problem["input"], Mapping):
        return f"{path.rstrip('.')}: {message}" if path else message
    return f"{path} = {problem['input']!r:.60}: {message}"


def _is_union_tag(part: str | int) -> bool:
    return isinstance(part, str) and ("[" in part or part.startswith("constrained-"))


def _model_at(model: type[BaseModel], location: list[Any]) -> type[BaseModel]:
    for part in location:
        field = model.model_fields.get(part)
        if field is not None:
            model = next(nested_models(field.annotation), model)
    return model


def nested_models(annotation: Any) -> Iterator[type[BaseModel]]:
    """The models that appear anywhere in a type annotation."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from nested_models(argument)
