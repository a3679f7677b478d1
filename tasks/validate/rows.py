"""Checks within one table: its key, and the cells of a row against each other."""

import polars as pl

from consignflow.schemas.columns import SMALLEST_QUANTITY
from consignflow.schemas.errors import did_you_mean
from consignflow.schemas.findings import Finding, InputTable, number_text
from consignflow.schemas.inputs import INPUT_TABLES
from consignflow.schemas.parameters import FUZZY

_SUGGESTED_NAMES = 100
_UNUSUAL = {
    "consignor_interest_rate": 0.5,
    "consignee_interest_rate": 0.5,
    "alpha": 5.0,
    "beta": 5.0,
}


def sound(name: str) -> pl.Expr:
    """A column without its bad cells: Polars takes NaN for larger than any number."""
    return pl.col(name).fill_nan(None)


def told(name: str) -> pl.Expr:
    return pl.lit(f"{name} is ") + number_text(pl.col(name))


def check_rows(table: InputTable) -> list[Finding]:
    own_checks = {
        "lead_times": _lead_times,
        "spreads": _spreads,
        "current_policies": _current_policies,
    }
    findings = _duplicates(table) + own_checks.get(table.name, _parameters)(table)
    if table.frame.is_empty() and not INPUT_TABLES[table.name].optional:
        message = "the table has no rows; export it again"
        findings.append(Finding("error", "empty", table.name, message, file=table.origin))
    return findings


def _duplicates(table: InputTable) -> list[Finding]:
    declared = INPUT_TABLES[table.name]
    key = [declared.by_name[name] for name in declared.key]
    repeats = table.frame.select(
        pl.all_horizontal(
            pl.col(c.name).eq_missing(pl.col(c.name).shift())
            if c.nullable
            else pl.col(c.name) == pl.col(c.name).shift()
            for c in key
        ).fill_null(False)
    ).to_series()
    return table.flag(
        repeats | repeats.shift(-1, fill_value=False),
        "duplicate",
        "several rows have this key; keep one of them",
        column=", ".join(declared.key),
        value=pl.concat_str(
            [number_text(pl.col(c.name)) if c.is_numeric else pl.col(c.name) for c in key],
            separator=", ",
            ignore_nulls=True,
        ) if repeats.any() else None,
    )  # fmt: skip


def _parameters(table: InputTable) -> list[Finding]:
    findings = []
    for name, usual in _UNUSUAL.items():
        if name in table.frame.columns:
            message = f"it is above {usual:g}; if it is a percentage, write 0.10 for 10%"
            findings += table.flag(
                sound(name) > usual, "unusual_value", message, column=name, severity="warning"
            )
    if "demand" in table.frame.columns:
        is_tiny = sound("demand").is_between(0, SMALLEST_QUANTITY, closed="none")
        message = f"it is below {SMALLEST_QUANTITY:g}; write 0, or use a smaller unit"
        findings += table.flag(is_tiny, "out_of_range", message, column="demand")
    return findings


def _exceeds(table: InputTable, lesser: str, greater: str, code: str) -> list[Finding]:
    return table.flag(
        sound(lesser) > sound(greater),
        code,
        f"it is above {greater}; correct one of them, or swap them",
        column=lesser,
        detail=told(greater),
    )


def _lead_times(table: InputTable) -> list[Finding]:
    return _exceeds(table, "minimum_days", "normal_days", "minimum_above_normal")


def _spreads(table: InputTable) -> list[Finding]:
    names = table.frame["parameter"].drop_nulls().unique().sort()
    unknown = names.filter(~names.is_in(FUZZY)).head(_SUGGESTED_NAMES)
    hints = {name: did_you_mean(name, FUZZY) for name in unknown}
    return [
        *table.flag(
            ~pl.col("parameter").is_in(FUZZY),
            "unknown_parameter",
            "this is no fuzzy parameter; correct the name",
            column="parameter",
            detail=pl.col("parameter").replace_strict(
                hints, default="see the data dictionary", return_dtype=pl.String
            ),
        ),
        *_exceeds(table, "phi2", "phi1", "disordered_spread"),
        *_exceeds(table, "phi3", "phi4", "disordered_spread"),
        *table.flag(
            pl.col("relative") & (sound("phi1") > 1),
            "spread_below_zero",
            "a relative spread above 1 reaches below zero; write 0.10 for 10%",
            column="phi1",
        ),
    ]


def _current_policies(table: InputTable) -> list[Finding]:
    days, consignee = sound("lead_time_days"), ("consignee_id", "case")
    return [
        *table.flag(
            sound("delayed_shipments") >= sound("shipments"),
            "too_many_delayed",
            "the first shipment cannot be delayed; write at most shipments − 1",
            column="delayed_shipments",
            detail=told("shipments"),
        ),
        *table.flag(
            days.min().over(consignee) < days.max().over(consignee),
            "mixed_lead_times",
            "the consignee's lines differ in lead time, which no plan may, so gain can be "
            "negative; check them",
            column="lead_time_days",
            severity="warning",
        ),
    ]
