"""List the deliveries among which a short item is shared, and the room that they find.

A *visit* is one line on one of its consignee's deliveries, whether or not it is that line's turn.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from consignflow.model.records import Floats, Integers
from consignflow.model.supply.records import Visits
from consignflow.tasks.forecast import rows_of
from consignflow.tasks.plan.movements import IS_ASKED, KINDS, Movements
from consignflow.tasks.plan.projection import Projection, StockProjector


@dataclass(frozen=True)
class VisitFinder:
    """Finds visits when asked, since most plans have no shortage and need none."""

    projector: StockProjector
    requirements: Movements
    extra_trips: Movements
    """Further deliveries on which only the lines that they name may ride."""

    def visits(self, items: Integers) -> pl.DataFrame:
        """Give the visits of some items' lines, from each line's first top-up on.

        Returns:
            The fields of `Visits` and `next_arrival`, by dispatch, arrival and line. `row` is the
            place in the requirements; null for a visit on which the line is asked nothing for.
        """
        lines = self._lines.filter(pl.col("item").is_in(pl.Series(items).cast(pl.Int32).implode()))
        asked = self._asked.join(lines.lazy(), "line", "semi").collect()
        regular = (
            lines.select("line", "consignee")
            .join(self._lorries, "consignee", maintain_order="left_right")
            .select("line", "dispatch", "arrival", is_extra=False)
        )
        extra = self._extra_trips
        firm = self.projector.state.firm.rows.select("line", arrival="end")
        others = (
            pl.concat([regular, extra.join(lines, "line", "semi", maintain_order="left")])
            .join(asked, ["line", "arrival"], "anti", maintain_order="left")
            .join(firm, ["line", "arrival"], "anti", maintain_order="left")
            .unique(["line", "arrival"], keep="first", maintain_order=True)
        )
        visits = pl.concat([asked, others], how="diagonal").sort("line", "arrival")
        last_asked = pl.when(pl.col("row").is_not_null()).then("line").forward_fill()
        visits = visits.filter(last_asked == pl.col("line")).with_columns(
            pl.col("rate", "next_arrival").forward_fill(), pl.col("quantity").fill_null(0.0)
        )
        visits = visits.hstack(self._stock_as_required(visits)).join(lines, "line")
        is_cramped = pl.Series(np.append(self._room[1] == 0, False)[visits["store"].to_numpy()])
        return visits.with_columns(
            is_firm=pl.col("kind").eq_missing("firm"),
            is_optional=pl.col("row").is_null(),
            is_tight=(pl.col("peak") + pl.col("pack") > pl.col("max_stock")) | is_cramped,
        ).sort("dispatch", "arrival", "line")

    @property
    def room(self) -> Floats:
        """The space that rationing may fill beyond the requirements, as stores × days."""
        return self._room[0]

    @cached_property
    def _room(self) -> tuple[Floats, Floats]:
        """The storage_capacity that the requirements leave free, in units of space.

        It is the room as stores × days from today, and the part that each store sets aside so that
        every line may hold a pack more than planned: none, unless that fits on all days.
        """
        policy, today = self.projector.policy, self.projector.context.today
        sharing, store = self._lines.filter(pl.col("store") >= 0), self._lines["store"].to_numpy()
        arrivals = pl.concat(
            [self._asked.select("arrival").collect(), self._extra_trips[["arrival"]]]
        )
        lines, last_day = (
            sharing["line"].to_numpy(),
            arrivals["arrival"].to_numpy().max(initial=today),
        )
        stop_day = np.full(len(lines), last_day + 1, np.int64)

        def space_taken(block: slice) -> tuple[Integers, Floats]:
            stock = self.projector.project(lines[block], self.requirements, stop_day[block])
            stores, firsts = np.unique(store[stock.lines], return_index=True)
            space = _on_shelf(stock.since(today)) * policy.lines.unit_space[stock.lines, None]
            return stores, np.add.reduceat(space, firsts)

        capacity = policy.consignees.storage_capacity[policy.shares_room]
        room = np.repeat(capacity[:, None], last_day + 1 - today, axis=1)
        for stores, taken in self.projector.in_blocks(space_taken, lines, stop_day):
            room[stores] -= taken
        packs = np.bincount(sharing["store"], sharing["pack"] * sharing["unit_space"], len(room))
        aside = np.where(room.min(axis=1) >= packs, packs, 0.0)
        return (room - aside[:, None]).clip(min=0.0), aside

    @cached_property
    def _asked(self) -> pl.LazyFrame:
        """The deliveries that the consignor is asked for within the horizon."""
        rows = self.requirements.rows.lazy().with_row_index("row")
        # The turn that a firm delivery replaces must stay empty.
        replaced = self.projector.state.firm.rows.lazy().select(
            "line", "end", kind=pl.lit("regular", KINDS)
        )
        rows = rows.join(replaced, ["line", "end", "kind"], "anti", maintain_order="left")
        return rows.filter(IS_ASKED, pl.col("start") < self.projector.context.stop_day).select(
            "row",
            "kind",
            "line",
            "next_arrival",
            dispatch="start",
            arrival="end",
            quantity="required",
            rate=pl.col("demand") / (pl.col("next_arrival") - pl.col("end")),
        )

    @cached_property
    def _lorries(self) -> pl.DataFrame:
        """The days of each consignee's regular deliveries."""
        consignee = pl.lit(self._lines["consignee"]).gather("line")
        days = self._asked.filter(~pl.col("kind").is_in(["firm", "extra"]))
        days = days.select("dispatch", "arrival", consignee=consignee)
        return days.unique().sort(pl.all()).collect(engine="streaming")

    @cached_property
    def _extra_trips(self) -> pl.DataFrame:
        rows = self.extra_trips.rows.filter(pl.col("start") < self.projector.context.stop_day)
        return rows.select("line", dispatch="start", arrival="end", is_extra=True)

    @cached_property
    def _lines(self) -> pl.DataFrame:
        """What rationing needs to know of each line."""
        lines, has_capacity = self.projector.policy.lines, self.projector.policy.shares_room
        return pl.DataFrame(
            {
                "line": np.arange(len(lines.item), dtype=np.int32),
                "item": lines.item.astype(np.int32),
                "consignee": lines.consignee,
                "pack": np.where(
                    np.isnan(lines.pack_size), self.projector.forecast.is_whole, lines.pack_size
                ),
                "max_stock": np.where(np.isnan(lines.max_stock), np.inf, lines.max_stock),
                "store": np.where(has_capacity, has_capacity.cumsum() - 1, -1)[lines.consignee],
                "unit_space": lines.unit_space,
                "priority": self.projector.policy.consignees.priority[lines.consignee],
                "min_delivery": np.nan_to_num(lines.min_delivery),
            }
        )

    def _stock_as_required(self, visits: pl.DataFrame) -> pl.DataFrame:
        """Sum up the stock from each visit to its line's next; `peak` is for all later days."""
        if visits.is_empty():  # the item is short for open orders alone
            return pl.DataFrame(
                schema=dict.fromkeys(("stock_before", "lowest", "unmet", "peak"), float)
            )
        has_next = pl.col("line").shift(-1) == pl.col("line")
        until = pl.when(has_next).then(pl.col("arrival").shift(-1)).otherwise("next_arrival")
        spans, lines = visits.select("line", "arrival", until=until), np.unique(visits["line"])
        stop_day = np.full(len(lines), spans["until"].to_numpy().max() + 1, np.int64)

        def sum_up(block: slice) -> pl.DataFrame:
            stock = self.projector.project(lines[block], self.requirements, stop_day[block])
            line, first, stop = rows_of(spans, stock.lines).to_numpy().T
            row = stock.lines.searchsorted(line) * len(stock.days) - stock.first_day
            edges = np.column_stack([row + first, row + stop]).ravel()
            peak = np.maximum.accumulate(_on_shelf(stock)[:, ::-1], axis=1)[:, ::-1]
            return pl.DataFrame(
                {
                    "stock_before": stock.found.ravel()[row + first],
                    "lowest": np.minimum.reduceat((stock.on_hand - stock.demand).ravel(), edges)[
                        ::2
                    ],
                    "unmet": np.add.reduceat(stock.unmet.ravel(), edges)[::2],
                    "peak": peak.ravel()[row + first],
                }
            )

        return pl.concat(self.projector.in_blocks(sum_up, lines, stop_day))


def as_visits(rows: pl.DataFrame, first_item: int) -> Visits:
    """Give visits as the model takes them: lines and items are numbered from 0."""
    visits = Visits(*(rows[name].to_numpy() for name in Visits._fields))
    return visits._replace(
        line=np.unique(visits.line, return_inverse=True)[1],
        item=visits.item - first_item,
    )


def _on_shelf(stock: Projection) -> Floats:
    """Give the units that take up room after each day's delivery. An empty shelf counts as zero."""
    return stock.found.clip(min=0.0) + stock.delivered
