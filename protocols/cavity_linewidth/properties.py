"""The gas's properties from a table of modes, with the checks that the modes agree."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from daq.arrays import Array
from daq.gases import pure_gas
from daq.record.plots import Plot, Series
from daq.reduction.cavity_inversion import (
    PROPERTIES,
    Inversion,
    Scale,
    gives_shape,
    inseparable,
    tabulated,
)
from daq.reduction.cavity_modes import Mode
from daq.reduction.quantities import Input, Quantity
from daq.reduction.uncertainty import Estimate, Propagation, propagate

METHOD = (
    "The centres, corrected for the walls' boundary layers, give the sound speed and the ratio of "
    "radius to length. The linewidths of all modes are solved together, by weighted least squares, "
    "for the viscous and thermal losses at the walls and the loss in the free wave. Density, heat "
    "capacity and their ratio are CoolProp's."
)
_DISAGREE_U = 4.0
# Without stated uncertainties, modes disagree if they miss by this share of their linewidth.
_UNSTATED_MISS = {"linewidth": 0.005, "centre": 0.05}
# How far from CoolProp a result may be before it is remarked on, beyond its own uncertainty.
_TABLE_SLACK = {"viscosity_pa_s": 0.03, "conductivity_w_m_k": 0.04, "sound_speed_m_s": 1e-3}
_WORDS = {
    "viscosity_pa_s": "viscosity",
    "conductivity_w_m_k": "conductivity",
    "sound_speed_m_s": "sound speed",
}


@dataclass(frozen=True)
class Measured:
    """Two modes may share a name, so `label` tells them apart."""

    label: str
    mode: Mode
    centre: Input
    linewidth: Input

    @classmethod
    def of(
        cls,
        label: str,
        mode: Mode,
        values: Sequence[float] | Array,
        u: Sequence[float] | Array,
        dof: float = np.inf,
    ) -> "Measured":
        centre, width = (
            Input.estimated(f"{what} {label}", float(values[i]), float(u[i]), dof)
            for i, what in enumerate(("centre", "linewidth"))
        )
        return cls(label, mode, centre, width)


@dataclass
class Properties:
    """`misses` gives, for each label, how far its centre and linewidth are from the solution."""

    summary: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    misses: dict[str, dict[str, Quantity | None]] = field(default_factory=dict)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    plots: list[Plot] = field(default_factory=list)


def without_properties(reason: str) -> Properties:
    return Properties({**dict.fromkeys(PROPERTIES), "flags": [reason]})


def rough_size(
    gas: str, modes: Sequence[Measured], given: Mapping[str, Input]
) -> tuple[float, float]:
    """Radius and length: as the centres have them, if they can, and otherwise as given."""
    if not gives_shape([it.mode for it in modes]):
        return given["radius"].value, given["length"].value
    speed = pure_gas(gas, given["temperature"].value, given["pressure"].value).sound_speed
    phases = np.array([[it.mode.radial_phase, it.mode.axial_phase] for it in modes])
    waves = np.array(
        [2 * np.pi * (it.centre.value + it.linewidth.value / 2) / speed for it in modes]
    )
    with np.errstate(all="ignore"):
        radius, length = np.linalg.lstsq(phases**2, waves**2)[0] ** -0.5
    return float(radius), float(length)


def _scale(given: Mapping[str, Input]) -> Scale:
    if "radius" not in given or "length" not in given:
        return "radius" if "radius" in given else "length" if "length" in given else "tables"
    radius, length = (given[name].u / given[name].value for name in ("radius", "length"))
    return "length" if 0 < length < radius else "radius"


def _weights(inputs: Sequence[Input]) -> Array:
    stated = all(item.u > 0 for item in inputs)
    return np.array([1 / (item.u if stated else item.value) for item in inputs])


def solve(
    gas: str, modes: Sequence[Measured], inputs: Sequence[Input], propagation: Propagation = "auto"
) -> Properties:
    """`inputs` are `temperature` and `pressure`, and any of `radius`, `length`, `time base` and
    `bulk viscosity`. The last, if given, is held.
    """
    given = {"time base": Input("time base", 0.0), **{item.name: item for item in inputs}}
    kinds, size = [it.mode for it in modes], rough_size(gas, modes, given)
    if not np.isfinite(size).all():
        return without_properties("The centres do not fit any cylinder. Check the modes' names.")
    found, flags = Properties(), []
    reason, scale = inseparable(kinds, *size), _scale(given)
    free_bulk = "bulk viscosity" not in given and len(set(kinds)) > 2 and not reason
    if reason:
        flags.append(reason)
    elif not free_bulk:
        held = given.setdefault("bulk viscosity", Input("bulk viscosity", 0.0))
        asked = any(item is held for item in inputs)
        found.notes.append(
            f"The bulk viscosity is held at {held.value:g} Pa s"
            + ("." if asked else ", as it takes three modes to find it.")
        )
        if not asked and gas.lower() in ("nitrogen", "air"):
            flags.append(f"The bulk viscosity of {gas} is not zero. Give it, or add a third mode.")
    if scale == "tables":
        flags.append(
            "With no dimension given, the size is from CoolProp's sound speed, so none is measured."
        )
    weights = _weights([it.centre for it in modes]), _weights([it.linewidth for it in modes])
    model = Inversion(
        gas, [it.label for it in modes], kinds, *weights, scale, not reason, free_bulk
    )
    lines = [item for it in modes for item in (it.centre, it.linewidth)]
    estimate = propagate(model, [*lines, *given.values()], method=propagation, draws=5000)
    values = {name: estimate.quantities.get(name) for name in (*PROPERTIES, "radius_m", "length_m")}
    if scale == "tables":
        values["sound_speed_m_s"] = None
    if any((it := values[name]) and it.value <= 0 for name in PROPERTIES[:3]):
        values |= dict.fromkeys(PROPERTIES[:4])
        flags.append("The linewidths give a viscosity or a conductivity below zero. Check them.")
    tables = {name: estimate[f"tables {name}"] for name in tabulated(pure_gas(gas, 300.0, 1e5))}
    for it in modes:
        found.misses[it.label] = {
            what: estimate[f"{what} miss {it.label}"] for what in _UNSTATED_MISS
        }
    flags += _disagreements(modes, found.misses, separable=not reason) + _surprises(values, tables)
    flags += _other_dimension(values, given, scale) if gives_shape(kinds) else []
    if any(it and it.method == "monte-carlo" for it in values.values()):
        found.notes.append(
            "The model bends within its uncertainty, so some of that is from Monte Carlo."
        )
    found.summary = {**values, **{f"coolprop_{name}": it for name, it in tables.items()}}
    found.notes.append(
        "The uncertainty of a CoolProp value is only that of the state it is taken at."
    )
    known = [name for name in PROPERTIES if values[name]]
    found.summary |= {
        "covariance": {"of": known, "matrix": estimate.covariance(known).tolist()},
        "flags": flags,
    }
    found.tables, found.plots = _beside_tables(values, tables, estimate, known)
    return found


def _disagreements(
    modes: Sequence[Measured],
    misses: Mapping[str, Mapping[str, Quantity | None]],
    *,
    separable: bool,
) -> list[str]:
    flags = []
    for what, share in _UNSTATED_MISS.items():
        for it in modes if separable or what == "centre" else ():
            miss, stated = misses[it.label][what], getattr(it, what).u > 0
            floor = it.linewidth.value * (1e-6 if stated else share)
            if miss and abs(miss.value) > max(_DISAGREE_U * miss.u, floor):
                flags.append(
                    f"The {what}s disagree: {it.label} is {abs(miss.value):.2g} Hz from the common "
                    "solution. A mode may be spoiled or misnamed, and the properties are then less "
                    "certain than stated."
                )
                break
    return flags


def _surprises(
    values: Mapping[str, Quantity | None], tables: Mapping[str, Quantity | None]
) -> list[str]:
    flags = []
    for name, slack in _TABLE_SLACK.items():
        found, table = values[name], tables[name]
        if (
            found
            and table
            and abs(found.value - table.value)
            > slack * table.value + _DISAGREE_U * np.hypot(found.u, table.u)
        ):
            flags.append(
                f"The {_WORDS[name]} is {found.value / table.value - 1:+.2%} from CoolProp's. "
                "Check the gas, its state and the dimensions."
            )
    bulk, shear = values["bulk_viscosity_pa_s"], tables["viscosity_pa_s"]
    if bulk and shear and bulk.u and bulk.value < -_DISAGREE_U * bulk.u:
        flags.append("The bulk viscosity is below zero by more than its uncertainty allows.")
    return flags


def _other_dimension(
    values: Mapping[str, Quantity | None], given: Mapping[str, Input], scale: Scale
) -> list[str]:
    name = "length" if scale == "radius" else "radius"
    found, stated = values[f"{name}_m"], given.get(name)
    if (
        found
        and stated
        and abs(found.value - stated.value)
        > _DISAGREE_U * np.hypot(found.u, stated.u) + 1e-3 * stated.value
    ):
        return [
            f"The centres give a {name} of {found.value * 1e3:.4f} mm, not the {stated.value * 1e3:.4f} mm "
            f"stated. The results rest on the {scale}: check that it is the right one."
        ]
    return []


def _beside_tables(
    values: Mapping[str, Quantity | None],
    tables: Mapping[str, Quantity | None],
    estimate: Estimate,
    known: list[str],
) -> tuple[dict[str, list[dict[str, Any]]], list[Plot]]:
    pairs = [(name, it, table) for name, table in tables.items() if table and (it := values[name])]
    covariance = estimate.covariance(known)
    u = np.sqrt(np.diag(covariance))
    correlations = [
        {
            "property": name,
            **dict(zip(known, np.round(covariance[i] / u[i] / u, 3).tolist(), strict=True)),
        }
        for i, name in enumerate(known)
        if u.all()
    ]
    percent = [
        [100 * (getattr(it, end) / table.value - 1) for _, it, table in pairs]
        for end in ("value", "low", "high")
    ]
    series = Series(
        "measured", list(range(len(pairs))), percent[0], "points", percent[1], percent[2]
    )
    ticks = [(float(i), _WORDS.get(name, "Prandtl number")) for i, (name, _, _) in enumerate(pairs)]
    plot = Plot(
        "Beside CoolProp",
        "",
        "Difference (%)",
        [series],
        result=True,
        x_ticks=ticks,
        caption="Bars are 95 % intervals.",
    )
    return ({"Correlations": correlations} if len(correlations) > 1 else {}), [plot] * bool(pairs)
