"""Take the lots that have expired out of a stock count."""

from datetime import date

import polars as pl

from consignflow.schemas.findings import Findings, InputTable

_LAST_PLACEHOLDER = date(1970, 1, 1)
"""Systems write a day such as 1753-01-01 or 1900-01-01 for goods that never expire."""


def without_expired(
    table: InputTable, lots: pl.DataFrame, as_of: date, findings: Findings
) -> pl.DataFrame:
    """Set on_hand to 0 in the `lots` of `table` whose expiry_date is before `as_of`, and name them.

    The rows stay, so that a line whose lots have all expired is known to have nothing.
    """
    expiry = pl.col("expiry_date")
    lots = lots.with_columns(pl.when(expiry > _LAST_PLACEHOLDER).then(expiry))
    is_expired = ((expiry < as_of) & (pl.col("on_hand") > 0)).fill_null(False)
    findings += table.flag(
        is_expired,
        "expired_lot",
        "the lot has expired, so it does not count as stock; write it off, or correct its date",
        column="expiry_date",
        detail=pl.format("{} units", pl.col("on_hand").cast(pl.String).str.strip_suffix(".0")),
        severity="warning",
        rows=lots,
    )
    return lots.with_columns(on_hand=pl.when(is_expired).then(0.0).otherwise("on_hand"))
