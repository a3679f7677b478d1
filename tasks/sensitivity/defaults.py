"""The grids to run: those of the settings or, if they name none, grids around today's terms."""

from collections.abc import Sequence

import polars as pl

from consignflow.schemas.grids import DEFAULT_GRIDS, LARGEST_VALUE, Axis, Grid
from consignflow.schemas.settings import Settings
from consignflow.tasks.inherit import given_count

_FILL_RATES = (0.9, 0.95, 0.97, 0.98, 0.99)
_FREE_DAYS, _LATE_DAYS = (0, 14, 30, 60), (0, 7, 14)
_MOST_OF_TODAY = 4
"""An axis gains at most so many of today's values, besides the two extremes."""
_BEYOND = 1.5
"""Where today's longest delay ends an axis, the axis goes on to this multiple of it."""

_free_days = pl.col("alpha") * pl.col("invoice_days")
DAYS_TO_PAY = {
    "free_days": _free_days,
    "late_days": pl.col("beta") * (pl.col("invoice_days") + _free_days),
}
"""A line's payment terms in days, however they were given."""


def has_terms_in_days(numbers: pl.DataFrame, settings: Settings) -> bool:
    """Whether the plan is on a calendar, and any line's payment terms are given in days."""
    return bool(settings.calendar) and any(given_count(numbers, name) for name in DAYS_TO_PAY)


def grids_to_run(numbers: pl.DataFrame, settings: Settings) -> list[Grid]:
    """Give the scenario grids.

    Args:
        numbers: Every line's parameters.
        settings: The run's settings.

    Returns:
        The settings' own grids, if they have any. The paper's model has fixed default grids. On a
            calendar those gain today's terms; terms in days get a grid of their own, and so does
            the fill rate if every line has one.
    """
    if "grids" in settings.model_fields_set or not settings.calendar:
        return settings.grids
    terms, spreads = DEFAULT_GRIDS
    assert terms.alpha is not None and terms.beta is not None

    def delays(today: pl.Expr, usual: Sequence[float]) -> Axis:
        values = _most_used(numbers, today.clip(upper_bound=LARGEST_VALUE))
        beyond = [min(_BEYOND * max(values), LARGEST_VALUE)] * (max(values) >= max(usual))
        return Axis(values=sorted({*usual, *values, *beyond}))

    alpha = delays(pl.col("alpha"), terms.alpha.points())
    beta = delays(pl.col("beta"), terms.beta.points())
    grids = [terms.model_copy(update={"alpha": alpha, "beta": beta}), spreads]
    if has_terms_in_days(numbers, settings):
        free = delays(DAYS_TO_PAY["free_days"], _FREE_DAYS)
        late = delays(DAYS_TO_PAY["late_days"], _LATE_DAYS)
        grids.insert(0, Grid(name="payment_days", free_days=free, late_days=late))
    if given_count(numbers, "fill_rate") == numbers.height:
        rates = sorted({*_FILL_RATES, *_most_used(numbers, pl.col("fill_rate"))})
        grids.append(Grid(name="service", fill_rate=Axis(values=rates)))
    return grids


def _most_used(numbers: pl.DataFrame, value: pl.Expr) -> list[float]:
    """Give a parameter's least and greatest value, and those that most lines have."""
    counts = numbers.group_by(value.round_sig_figs(12).alias("value")).len()
    values = counts.sort("len", "value", descending=True)["value"].to_list()
    return [*values[:_MOST_OF_TODAY], min(values), max(values)]
