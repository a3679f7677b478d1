"""Plausibility checks on the recommended plan, which can be optimal and still absurd."""

import math
from collections import Counter
from collections.abc import Sequence

import polars as pl

from consignflow.schemas.findings import Finding, counted
from consignflow.schemas.outputs import CONSIGNEE_COSTS, CONSIGNOR_COSTS

_MAX_LOSING_SHARE, _MAX_LIMITED_SHARE = 0.2, 0.5
"""The shares of lines that may lose money, and sit at a limit, without a warning."""
_SLOW_DAYS = 100
"""A calendar's longest interval counts as a limit only if it has at least so many days."""
_PLAUSIBLE_SETUPS = 104
"""The most production runs of one item in a year that raise no warning: two a week."""
_LARGE_MINIMUM = 3
"""A minimum quantity is warned of above so many times what its interval sells."""
_COSTS = [column.name for column in (*CONSIGNOR_COSTS, *CONSIGNEE_COSTS)]
_GOODS = ["annual_material_cost", "annual_production_cost"]
_SHARE_RUNS = "add [calendar] to the settings, so that an item's lines share their runs"
_LONGEST = "the calendar's longest interval"
_LIMIT_REMEDIES = {
    _LONGEST: "they sell too slowly to pay for more top-ups, so check order_cost and pack_size, "
    "and give perishables their shelf life",
    "max_cycle_days": "they would rather wait even longer, so check that setup_cost, order_cost "
    "and the holding costs fit goods that sell so slowly, and give perishables their shelf life",
    "shelf_life_days": "they would rather wait longer, so check that it is in days, and that "
    "setup_cost and order_cost fit goods that keep so briefly",
    "max_shipments": "check that order_cost is not too low beside setup_cost",
    "max_payments": "check that transaction_cost is not too low",
    "max_stock": "check that it is in units, and what more room would earn",
    "storage_capacity": "check it against unit_space, and see space_price",
}


class Review:
    """Accumulates the table policies chunk by chunk, and then warns of what is implausible."""

    def __init__(self, days: Sequence[int] = ()) -> None:
        """Start an empty review.

        Args:
            days: The calendar's intervals in days, ascending. Empty for the paper's model, in which
                every line has its own production runs.
        """
        self._lines_share_runs = bool(days)
        # A short calendar is a choice, and lines that sit at its end are no surprise.
        self._longest_days = days[-1] if days and days[-1] >= _SLOW_DAYS else math.inf
        self._too_old: list[pl.DataFrame] = []
        self._large_deliveries: list[pl.DataFrame] = []
        self._runs: list[pl.DataFrame] = []
        self._lines = 0
        self._profit = self._revenue = 0.0
        self._losing: Counter[str] = Counter()
        """The costs of the lines that lose money, and how many `lines` those are."""
        self._limits: Counter[str] = Counter()
        self._below_cost: list[pl.DataFrame] = []
        self._setups: list[pl.DataFrame] = []

    def add(self, policies: pl.DataFrame) -> None:
        """Take in a chunk of the table policies. Only its recommended rows count."""
        wanted = ["consignee_id", "item_id", "profit", "retail_revenue", "limited_by", "cycle_days"]
        costs = (pl.col(name) if name in policies else pl.lit(0.0).alias(name) for name in _COSTS)
        plan = policies.select(*wanted, *costs).filter(policies["recommended"])
        self._lines += plan.height
        self._profit += float(plan["profit"].sum())
        self._revenue += float(plan["retail_revenue"].sum())
        losing = plan.filter(pl.col("profit") < 0)
        self._losing.update(
            losing.select(pl.sum("retail_revenue", *_COSTS), lines=pl.len()).row(0, named=True)
        )
        self._limits.update(dict(plan["limited_by"].drop_nulls().value_counts().iter_rows()))
        below_cost = losing.filter(pl.col("retail_revenue") < pl.sum_horizontal(_GOODS))
        self._below_cost.append(below_cost.select("item_id", "consignee_id"))
        if self._lines_share_runs:
            self._add_calendar(policies)
        else:
            setups = (365 / pl.col("cycle_days")).sum()
            self._setups.append(plan.group_by("item_id").agg(setups=setups, lines=pl.len()))

    def _add_calendar(self, policies: pl.DataFrame) -> None:
        """Note lines at the longest interval, goods that may grow too old, and large minimums."""
        is_slowest = (pl.col("delivery_days") == self._longest_days) & pl.col(
            "limited_by"
        ).is_null()
        if slowest := policies.select((is_slowest & pl.col("recommended")).sum()).item():
            self._limits[_LONGEST] += slowest
        top_up, line = pl.col("shipment_size"), ("item_id", "consignee_id")
        daily = top_up / pl.col("delivery_days")
        wait = pl.col("cycle_days") + pl.col("lead_time_days") + pl.col("safety_stock") / daily
        if policies["max_cycle_days"].count() or policies["shelf_life_days"].count():
            is_enforced = pl.col("shelf_life_days").is_not_null()
            wait += (
                is_enforced * pl.col("staggered") * pl.min_horizontal("run_days", "delivery_days")
            )
            life = pl.coalesce("shelf_life_days", "max_cycle_days")
            self._too_old.append(
                policies.filter("recommended", wait > life * (1 + 1e-9)).select(
                    *line,
                    wait=wait,
                    life=life,
                    is_costed=pl.col("annual_shortage_cost") > 0,
                    is_enforced=is_enforced,
                )
            )
        if policies["min_delivery"].count():
            large = policies.filter("recommended", pl.col("min_delivery") > _LARGE_MINIMUM * top_up)
            name = pl.format("{} at {}", *line)
            self._large_deliveries.append(
                large.select(name=name, least="min_delivery", sold=top_up)
            )
        if policies["min_run"].count():
            self._runs.append(
                policies.filter("recommended", pl.col("min_run").is_not_null()).select(
                    name="item_id", least="min_run", sold=daily * pl.col("run_days")
                )
            )

    def findings(self) -> list[Finding]:
        """Return at most one warning of each kind, for all the chunks that were added."""
        messages = {
            "loses_money": self._loss(),
            "sold_below_cost": self._sold_below_cost(),
            "mostly_limited": self._limit(),
            "many_setups": self._many_setups(),
            "outlasts_shelf_life": self._outlasts_shelf_life(is_enforced=False),
            "shelf_life_not_met": self._outlasts_shelf_life(is_enforced=True),
            "large_min_delivery": _large_minimum(self._large_deliveries, "min_delivery", "line"),
            "large_min_run": _large_minimum(self._runs, "min_run", "item"),
        }
        return [Finding("warning", code, "plan", text) for code, text in messages.items() if text]

    def _loss(self) -> str | None:
        losing = self._losing
        if self._profit >= 0 and losing["lines"] <= _MAX_LOSING_SHARE * self._lines:
            return None
        fault = f"{losing['lines']:,} of {counted(self._lines, 'line')} lose money"
        if self._profit < 0:
            loss = f"{-self._profit:,.0f} a year on sales of {self._revenue:,.0f}"
            fault = f"the plan loses {loss}: {fault}"
        # Goods are the largest cost of most lines, but the cause only if sales do not cover them.
        sales_cover_goods = sum(losing[name] for name in _GOODS) < losing["retail_revenue"]
        causes = [name for name in _COSTS if name not in _GOODS] if sales_cover_goods else _GOODS
        cause = max(causes, key=lambda name: losing[name])
        remedy = "check that cost and its unit, or stop supplying such lines"
        if cause == "annual_setup_cost" and not self._lines_share_runs:
            remedy = f"every line pays for its own production runs here; {_SHARE_RUNS}"
        return (
            f"{fault}, mostly through {cause.removeprefix('annual_')}, which takes "
            f"{losing[cause]:,.0f} of their sales of {losing['retail_revenue']:,.0f}; {remedy}"
        )

    def _sold_below_cost(self) -> str | None:
        lines = pl.concat(self._below_cost)
        if lines.is_empty():
            return None
        item, consignee = lines.row(0)
        return (
            f"on {counted(lines.height, 'line')}, such as {item} at {consignee}, goods sell below "
            "cost: retail_price does not cover material_cost and production_cost; give those for "
            "each item, and check their units"
        )

    def _limit(self) -> str | None:
        if self._limits.total() <= _MAX_LIMITED_SHARE * self._lines:
            return None
        limit, lines = max(sorted(self._limits.items()), key=lambda pair: pair[1])
        return (
            f"{self._limits.total():,} of {counted(self._lines, 'line')} sit at a limit, {lines:,} "
            f"of them at {limit}; {_LIMIT_REMEDIES[limit]}"
        )

    def _outlasts_shelf_life(self, *, is_enforced: bool) -> str | None:
        """Describe the lines that exceed shelf_life_days or, lacking that, max_cycle_days."""
        if not self._too_old:
            return None
        lines = pl.concat(self._too_old).filter(is_enforced=is_enforced)
        if lines.is_empty():
            return None
        item, consignee, wait, life, is_costed, _ = lines.sort(
            "wait", descending=True, maintain_order=True
        ).row(0)
        many = counted(lines.height, "line")
        worst = f"{item} at {consignee} {wait:,.0f} days, against {life:g}"
        if not is_enforced:
            return (
                f"on {many}, goods may wait longer than max_cycle_days once transit and safety "
                f"stock are counted: {worst}; if that is their shelf life, give it as "
                "shelf_life_days, which counts those too"
            )
        return (
            f"on {many}, goods may wait longer than shelf_life_days even at the shortest interval: "
            f"{worst}; add a shorter interval to days in [calendar], use a smaller pack, or "
            f"{'hold less by a max_stock' if is_costed else 'ask for a lower fill_rate'}"
        )

    def _many_setups(self) -> str | None:
        if not self._setups:
            return None
        items = (
            pl.concat(self._setups)
            .group_by("item_id")
            .agg(pl.sum("setups").round(), pl.sum("lines"))
        )
        busy = items.filter(pl.col("setups") > _PLAUSIBLE_SETUPS, pl.col("lines") > 1)
        if busy.is_empty():
            return None
        item, setups, lines = busy.sort("setups", "item_id", descending=[True, False]).row(0)
        return (
            f"{counted(busy.height, 'item')} would be set up more than twice a week, {item} "
            f"{setups:,.0f} times a year, since each of its {lines:,} lines pays for its own "
            f"production runs; {_SHARE_RUNS}"
        )


def _large_minimum(parts: list[pl.DataFrame], parameter: str, noun: str) -> str | None:
    """Describe the lines or items, by `name`, whose `least` is far above what is `sold`."""
    if not parts:
        return None
    rows = pl.concat(parts).group_by("name").agg(pl.max("least"), pl.col("sold").sort().sum())
    times = pl.col("least") / pl.col("sold")
    rows = rows.filter(times > _LARGE_MINIMUM).sort(-times, "name")
    if rows.is_empty():
        return None
    name, least, sold = rows.row(0)
    return (
        f"on {counted(rows.height, noun)}, {parameter} is over {_LARGE_MINIMUM} times what an "
        f"interval sells, so stock and its age will be above the policy's figures: {name} has "
        f"{least:,.10g} against {sold:,.1f}; check that it is in units, and lower it if you can"
    )
