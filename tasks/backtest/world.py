"""The simulated world of a backtest: everybody's stock, and the goods that are ordered."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from consignflow.model.inventory.replay import Rules, sell
from consignflow.model.records import Flags, Floats, Integers, Records
from consignflow.tasks.plan import Counts, Movements, OpeningState, Plan, Policy

_ORDER = ("item", "line", "start", "end", "units")


@dataclass
class World:
    """Carries plans out, one day after another. Quantities are in units."""

    policy: Policy
    today: int
    shelves: Records
    """By line, its SHELF."""
    orders: pl.DataFrame
    """The deliveries on their way, as rows of `Movements` in any order."""
    consignor_stock: Floats
    """By item, with all that the runs make by the end of today. NaN without a schedule."""

    def __post_init__(self) -> None:
        self.orders = self.orders.select(_ORDER)
        self._runs = Movements.none().rows.select("item", "start", "end", "units")
        self.consignor_unit_days = np.zeros(len(self.consignor_stock))
        self.was_cut: Flags = np.zeros(len(self.shelves), bool)
        """By line, whether a top-up was cut to fit max_stock or storage_capacity."""
        self.withheld = np.zeros(len(self.shelves))
        """By line, the units of its top-ups that the consignor could not send."""

    def opening_state(self, previous: Plan, lines: Integers) -> OpeningState:
        """Count some sorted lines and the consignor this morning; keep the days of `previous`."""
        place = np.full(len(self.shelves), -1, np.int32)
        place[lines] = np.arange(len(lines))
        line = place[self.orders["line"].to_numpy()]
        orders = self.orders.with_columns(line=line).filter(line >= 0).sort("line", "end")
        unmade = self._runs.with_columns(units=self._unmade(self.today)).sort("item", "end")
        today, items = np.full(len(lines), self.today), len(self.consignor_stock)
        turns, run_days = previous.kept_days(self.policy, lines)
        return OpeningState(
            counts=Counts(today, self.shelves["on_hand"][lines]),
            orders=Movements.of(orders, kind=pl.lit("ordered")),
            orders_known_from=today,
            consignor_counts=Counts(np.full(items, self.today), self.consignor_stock.clip(min=0.0)),
            open_runs=Movements.of(unmade.filter(pl.col("units") > 0), kind=pl.lit("ordered")),
            previous_turns=turns,
            previous_run_days=run_days,
        )

    def order_runs(self, runs: pl.DataFrame) -> None:
        """Order production runs. One that takes no time and starts today is ready at once."""
        runs = runs.select(self._runs.columns)
        self._runs = self._runs.filter(pl.col("end") > self.today)
        before = self._by_item(self._runs, self._unmade(self.today))
        self._runs = pl.concat([self._runs, runs])
        self.consignor_stock += before + self._by_item(runs, runs["units"].to_numpy())
        self.consignor_stock -= self._by_item(self._runs, self._unmade(self.today))

    def dispatch(self, deliveries: Movements, lines: Integers) -> None:
        """Send what leaves today in a plan of the sorted `lines`."""
        rows = deliveries.rows.filter(pl.col("start") == self.today)
        line, units = lines[rows["line"].to_numpy()], rows["units"].to_numpy()
        self.was_cut[line] |= rows["cut"].to_numpy() > 0
        np.add.at(self.withheld, line, (rows["required"].to_numpy() - units).clip(min=0.0))
        self.consignor_stock -= self._by_item(rows, units)
        sent = rows.select(_ORDER).with_columns(line=line.astype(np.int32)).filter(units > 0)
        self.orders = pl.concat([self.orders, sent], rechunk=True)

    def pass_day(self, sold: Floats, rules: Rules) -> None:
        """Receive today's arrivals, serve each line's sales, and go on to tomorrow morning."""
        line, end, units = (self.orders[name].to_numpy() for name in ("line", "end", "units"))
        arrives = end <= self.today
        np.add.at(self.shelves["on_hand"], line[arrives], units[arrives])
        self.orders = self.orders.filter(~arrives)
        sell(self.shelves, rules, sold)
        self.consignor_unit_days += self.consignor_stock.clip(min=0.0)
        made = self._unmade(self.today) - self._unmade(self.today + 1)
        self.consignor_stock += self._by_item(self._runs, made)
        self.today += 1

    def _unmade(self, day: int) -> Floats:
        """Give the part of each run that cannot yet be dispatched on `day`. Output comes evenly."""
        start, end, units = (self._runs[name].to_numpy() for name in ("start", "end", "units"))
        found: Floats = units * ((end - day) / (end - start).clip(min=1)).clip(0.0, 1.0)
        return found

    def _by_item(self, rows: pl.DataFrame, units: Floats) -> Floats:
        return np.bincount(rows["item"].to_numpy(), units, len(self.consignor_stock)).astype(float)
