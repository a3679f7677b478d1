"""The `[sources.*]` settings: where an input table comes from, and how to read it."""

import re
from collections.abc import Collection
from datetime import date
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from consignflow.schemas.inputs import HISTORY, INPUT_TABLES, OF_PERIODS
from consignflow.schemas.secrets import BlockName, SecretName, VariableName, secret_named
from consignflow.schemas.section import Number, Section, Switch

Doubt = Literal[
    "repeated_rows",
    "running_totals",
    "amounts_as_prices",
    "wrong_sign",
    "swapped_dates",
    "twin_ids",
    "outlier",
    "no_line",
    "total_row",
    "in_transit",
    "open_ended",
    "large_factor",
    "set_aside",
]
"""The codes of the findings that `accept` can overrule."""
QUANTITIES = ("quantity", "on_hand", "on_order")
"""The columns that `negate` and `multiply` change."""


class Source(Section):
    path: str | None = Field(
        None, description="A file, a folder of parts or an s3:// URL; relative to the input folder"
    )
    sheet: str | None = Field(None, description="The sheet of a workbook")
    uri_env: VariableName | None = Field(
        None, description="Name of the environment variable that holds a database URI"
    )
    uri_block: BlockName | None = Field(
        None, description="Name of a Prefect Secret block that holds it, instead of uri_env"
    )
    query: str | None = Field(None, description="The SQL query, with uri_env or uri_block")
    columns: dict[str, str] = Field({}, description="Column names, as ours = theirs")
    ignore_columns: list[str] = Field([], description="Their columns to pass over without a word")
    encoding: str | None = Field(None, description="Text encoding, such as cp1250")
    delimiter: str | None = Field(
        None, min_length=1, max_length=1, description="The character between the cells of a row"
    )
    quote_escape: Literal["double", "backslash"] | None = Field(
        None, description="How a quote inside a cell is written: doubled, or after a backslash"
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="The order of day, month and year in a date such as 01/02/25"
    )
    keep: dict[str, list[str]] = Field(
        {}, description='Read only rows with one of these values, as in { Status = ["done"] }'
    )
    leave_out: dict[str, list[str]] = Field(
        {}, description='Pass over rows with one of these values, as in { Bin = ["Scrap"] }'
    )
    subtract: list[str] = Field(
        [], description="Their columns of units to take off an order, a run or a count"
    )
    negate: Switch | dict[str, list[str]] = Field(
        False, description='Turn the sign of all quantities, or as in { Type = ["credit note"] }'
    )
    multiply: dict[str, dict[str, Number]] = Field(
        {}, description="Factors that turn quantities into units, as in { Unit = { Case = 12 } }"
    )
    amounts: list[Literal["wholesale_price", "retail_price"]] = Field(
        [], description="Prices that are given as a row's amount, and are divided by its quantity"
    )
    period: Literal["day", "week", "2 weeks", "4 weeks", "fiscal", "month", "quarter"] | None = (
        Field(
            None,
            description='What a row of a history or a forecast stands for; "fiscal" is periods '
            "of 4 or 5 weeks",
        )
    )
    accept: list[Doubt] = Field([], description="Findings on the table that are false alarms")

    @field_validator("keep", "leave_out", "negate", mode="before")
    @classmethod
    def _values_as_text(cls, given: Any, info: ValidationInfo) -> Any:
        """Allow numbers and booleans as values, and one value without brackets."""
        if isinstance(given, bool) and info.field_name == "negate":
            return given
        form = 'name a column and its values, as in { Type = ["invoice"] }'
        if not isinstance(given, dict):
            raise ValueError(form if info.field_name != "negate" else f"write true, or {form}")
        lists = {key: v if isinstance(v, list | tuple) else [v] for key, v in given.items()}
        if not all(
            v and all(isinstance(x, str | int | float | date) for x in v) for v in lists.values()
        ):
            raise ValueError(form)
        return {key: [str(value) for value in values] for key, values in lists.items()}

    @field_validator("multiply", mode="before")
    @classmethod
    def _has_positive_factors(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not all(isinstance(f, dict) for f in given.values()):
            raise ValueError("name a column and its factors, as in { Unit = { Case = 12 } }")
        factors = [factor for by_value in given.values() for factor in by_value.values()]
        if any(isinstance(factor, int | float) and factor <= 0 for factor in factors):
            raise ValueError(
                "a factor is above 0; use negate to turn a sign, and keep to drop rows"
            )
        return {key: {str(value): f for value, f in by.items()} for key, by in given.items()}

    def check_fit(self, table: str, columns: Collection[str]) -> None:
        """Raise ValueError if a setting means nothing for `table`, which declares `columns`."""
        for setting in ("negate", "multiply"):
            if getattr(self, setting) and not set(QUANTITIES).intersection(columns):
                raise ValueError(
                    f"{setting} changes quantities sold or counted, and {table} has none; "
                    f"remove it from [sources.{table}]"
                )
        if self.subtract and INPUT_TABLES[table].rows_are not in ("counts", "movements"):
            raise ValueError(
                f"subtract applies to orders, runs and counts; remove it from [sources.{table}]"
            )
        for setting, tables in (("amounts", (HISTORY,)), ("period", OF_PERIODS)):
            if getattr(self, setting) and table not in tables:
                raise ValueError(
                    f"{setting} applies to a sales history, and not to {table}; "
                    f"remove it from [sources.{table}]"
                )

    @property
    def secret(self) -> SecretName | None:
        """Where its database's URI is kept; None if it is no query."""
        return secret_named("uri", self.uri_env, self.uri_block)

    @field_validator("path")
    @classmethod
    def _is_a_location(cls, path: str | None) -> str | None:
        return path if path is None else checked_location(path)

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError("no such encoding; try utf-8, cp1252 or cp1250") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _can_part_cells(cls, delimiter: str | None) -> str | None:
        if delimiter in ('"', "\n", "\r"):
            raise ValueError("a quote or a line break cannot be the delimiter")
        return delimiter

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        setting = "uri_block" if self.uri_block else "uri_env"
        if (self.secret is None) != (self.query is None):
            raise ValueError(f"{setting} and query go together; give both")
        if self.query is not None and self.path is not None:
            raise ValueError(f"give either path or {setting} with query, not both")
        return self


def checked_location(location: str) -> str:
    """Refuse a URL that we cannot open or that may hold a secret, without repeating it."""
    if "://" in location and not re.fullmatch(r"s3://[\w.-]+(/[^?@]*)?", location):
        raise ValueError(
            "a location is a local path or s3://bucket/prefix; credentials belong in the "
            "environment, and databases in [sources.*] with uri_env"
        )
    return location
