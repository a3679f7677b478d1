"""The exception firm_breaks_limit: a firm delivery that the plan itself would not have made."""

import numpy as np
import polars as pl

from consignflow.tasks.plan.exceptions.wording import dated, in_units, sentences
from consignflow.tasks.plan.movements import Movements
from consignflow.tasks.plan.projection import StockProjector

_SLIGHT = 1e-6
_NONE = {"line": pl.Int64, "day": pl.Int64, "units": pl.Float64, "message": pl.String}


def firm_breaks_limit(projector: StockProjector, deliveries: Movements) -> pl.DataFrame:
    """Give each line's first firm delivery that breaks a limit, and the `units` of all that do."""
    policy, working = projector.policy, projector.context.working
    rows = projector.state.firm.rows.filter(pl.col("units") > 0)
    if rows.is_empty():
        return pl.DataFrame(schema=_NONE)
    line, start, day = (rows[name].to_numpy().astype(np.int64) for name in ("line", "start", "end"))
    consignee, units = policy.lines.consignee[line], pl.col("units")
    limits = ("pack_size", "min_delivery", "max_stock")
    rows = rows.select(
        "units",
        *(pl.Series(n, getattr(policy.lines, n)[line], nan_to_null=True) for n in limits),
        line=line,
        day=day,
        consignee=consignee,
        capacity=policy.consignees.storage_capacity[consignee],
        soonest=working.on_or_after(start + policy.lead_days[line]),
        is_late=start + policy.lead_days[line] > day,
        next_open=working.on_or_after(day),
    )
    packs, pack = units / pl.col("pack_size"), pl.col("pack_size")
    rows = _with_stock(rows, projector, deliveries).with_columns(
        whole=packs.ceil() * pack,
        over=pl.col("stock") - pl.col("max_stock"),
        crowded=pl.col("space") - pl.col("capacity"),
    )
    breaches = sentences(
        pl.when("is_late").then(
            pl.format(
                "The lead time can no longer be kept: date it {}, or move it to open_orders if it "
                "has left.",
                dated("soonest"),
            )
        ),
        pl.when(pl.col("next_open") > pl.col("day")).then(
            pl.format("That day is closed: the next working day is {}.", dated("next_open"))
        ),
        pl.when(pack > 0, (packs - packs.round()).abs() > _SLIGHT).then(
            pl.format("It is not whole packs of pack_size, as {} would be.", in_units("whole"))
        ),
        pl.when(units < pl.col("min_delivery") - _SLIGHT).then(
            pl.format("It is below min_delivery: send {}, or 0.", in_units("min_delivery"))
        ),
        pl.when(pl.col("over") > _SLIGHT).then(
            pl.format("It puts the stock {} over max_stock: send less.", in_units("over"))
        ),
        pl.when(pl.col("crowded") > _SLIGHT).then(
            pl.format(
                "The consignee's stock then takes {} of space beyond storage_capacity: send less.",
                in_units("crowded"),
            )
        ),
    )
    head = pl.format(
        "The firm delivery of {} on {} breaks a limit.", in_units("units"), dated("day")
    )
    return (
        rows.with_columns(breaches=breaches)
        .filter(pl.col("breaches") != "")
        .with_columns(message=sentences(head, pl.col("breaches")))
        .sort("line", "day")
        .group_by("line", maintain_order=True)
        .agg(pl.first("day", "message"), units.cum_sum().last())
    )


def _with_stock(
    firm: pl.DataFrame, projector: StockProjector, deliveries: Movements
) -> pl.DataFrame:
    """Add the line's `stock` and the consignee's `space` in use, once each delivery has arrived.

    They are null where no limit applies, and beyond the days that are planned.
    """
    policy, context = projector.policy, projector.context
    lead_days = pl.Series(policy.consignees.lead_days[firm["consignee"].to_numpy()])
    within = firm.filter(pl.col("day") - lead_days < context.stop_day)
    all_lines = pl.DataFrame({"consignee": policy.lines.consignee}).with_row_index("line")
    shared = within.filter(pl.col("capacity").is_finite()).select("consignee", "day").unique()
    cells = pl.concat(
        [
            within.drop_nulls("max_stock").select("consignee", "day", "line"),
            shared.join(all_lines.cast({"line": pl.Int64}), "consignee"),
        ]
    )
    cells = cells.unique().sort("line", "day")
    line, day, stock = cells["line"].to_numpy(), cells["day"].to_numpy(), np.zeros(cells.height)
    last = cells.unique("line", keep="last", maintain_order=True)
    lines, stop_day = last["line"].to_numpy(), last["day"].to_numpy() + 1

    def measure(block: slice) -> None:
        found = projector.project(lines[block], deliveries, stop_day[block])
        at = slice(*line.searchsorted(found.lines[[0, -1]] + [0, 1]))
        stock[at] = found.on_hand[found.lines.searchsorted(line[at]), day[at] - found.first_day]

    if len(lines):
        projector.in_blocks(measure, lines, stop_day)
    space = stock.clip(min=0.0) * np.nan_to_num(policy.lines.unit_space[line])
    cells = cells.with_columns(stock=stock, space=space)
    cells = cells.with_columns(pl.col("space").cum_sum().last().over("consignee", "day"))
    return firm.join(cells.drop("consignee"), ["line", "day"], "left")
