"""Check the grids against the input, before any planning: their ids, and where shifts lead."""

import polars as pl

from consignflow.model.records import ROUNDING
from consignflow.schemas.errors import SettingsError, nearest
from consignflow.schemas.grids import NEVER_ZERO, Grid
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.parameters import PARAMETERS
from consignflow.schemas.settings import Settings
from consignflow.tasks.inherit import HOMES
from consignflow.tasks.sensitivity.defaults import DAYS_TO_PAY
from consignflow.tasks.sensitivity.scenarios import is_reached
from consignflow.tasks.validate import Validated


def check_grids(validated: Validated, settings: Settings) -> None:
    """Raise a SettingsError that names each grid which cannot be applied to this input."""
    faults = [
        f"The grid {grid.name!r} {fault}"
        for grid in (settings.grids if settings.sensitivity.enabled else ())
        for fault in _id_faults(grid, validated) or _shift_faults(grid, validated)
    ]
    if faults:
        raise SettingsError("\n".join(faults))


def _id_faults(grid: Grid, validated: Validated) -> list[str]:
    if not (grid.consignees or grid.items):
        return []
    # A line that is left out tonight still counts, or one bad row could stop every night.
    lines, faults = validated.tables["lines"].frame, []
    for noun, named in (("consignee", grid.consignees), ("item", grid.items)):
        known = set(lines[f"{noun}_id"].drop_nulls().unique()) if named else set()
        for unknown in sorted(set(named or ()) - known)[:5]:
            close = nearest(unknown, sorted(known), 0.6)
            remedy = f"Did you mean {close!r}?" if close else f"Take it out of {noun}s."
            faults.append(f"names the {noun} {unknown!r}, which no line has. {remedy}")
    if not faults and not lines.select(is_reached(grid).any()).item():
        return ["changes no line: none of its consignees has any of its items. Name others."]
    return faults


def _shift_faults(grid: Grid, validated: Validated) -> list[str]:
    faults = []
    for name, axis in grid.shift.items():
        lines = validated.lines.select(*LINE_KEY, value=_value(name, validated))
        reached = lines.filter(is_reached(grid))
        given = reached.drop_nulls("value")
        if given.is_empty():
            unused = f"shifts {name}, which none of its lines has. Give it, or remove the shift."
            faults += [unused] * (not reached.is_empty())
            continue
        least, most = axis.ends
        consignee, item, low = given.bottom_k(1, by=["value", *LINE_KEY]).row(0)
        may_vanish = name not in NEVER_ZERO
        if low + least < (-ROUNDING if may_vanish else ROUNDING) * low:
            faults.append(
                f"shifts {name} by {least:g}, {'below zero' if may_vanish else 'to zero or below'} "
                f"for item {item!r} at {consignee!r}, where it is {low:g}. Shift it by "
                f"{'at least' if may_vanish else 'more than'} {0 - low:g}, or use scale."
            )
        consignee, item, high = given.top_k(1, by=["value", *LINE_KEY]).row(0)
        limit = PARAMETERS[name].maximum if name in PARAMETERS else float("inf")
        if high + most > limit * (1 - ROUNDING if name == "fill_rate" else 1):
            faults.append(
                f"shifts {name} by {most:g}, too far for item {item!r} at {consignee!r}, where it "
                f"is {high:g}. Shift it by less than {limit - high:g}"
                + ("; two points are 0.02." if limit == 1 else ".")
            )
    return faults


def _value(name: str, validated: Validated) -> pl.Expr:
    """Give the nominal value of a parameter that may be shifted, on the lines to plan."""
    if name != "storage_capacity":
        return DAYS_TO_PAY.get(name, pl.col(name))
    if "consignees" not in validated.tables:
        return pl.lit(None, pl.Float64)
    capacities = validated.tables["consignees"].frame[name]
    return pl.lit(capacities.gather(validated.lines[HOMES["consignees"]]))
