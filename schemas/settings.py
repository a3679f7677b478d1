"""The settings, and plain errors for those that are wrong."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from functools import reduce
from itertools import pairwise
from operator import getitem
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from consignflow.schemas.defaults import Defaults
from consignflow.schemas.errors import SettingsError, did_you_mean, nearest
from consignflow.schemas.grids import DEFAULT_GRIDS, Axis, Grid
from consignflow.schemas.inputs import INPUT_TABLES, LARGEST_COUNT
from consignflow.schemas.ledger import LedgerSettings
from consignflow.schemas.overrides import with_overrides
from consignflow.schemas.parameters import DRIVERS, ON_CALENDAR
from consignflow.schemas.schedule import Schedule
from consignflow.schemas.secrets import BlockName, SecretName, VariableName, secret_named
from consignflow.schemas.section import Count, Number, Section, Switch
from consignflow.schemas.sources import Source
from consignflow.schemas.warehouse import Warehouse


class Limits(Section):
    max_cycle_days: Number = Field(
        730.0, ge=1e-3, le=1e6, description="Longest production cycle, n·q / demand, in days"
    )
    max_shipments: Count = Field(365, le=LARGEST_COUNT, description="Most shipments in a cycle")
    max_payments: Count = Field(365, le=LARGEST_COUNT, description="Most payments in a cycle")


class Planning(Section):
    as_of: date | None = Field(
        None, description="The date to plan for, if not today; later sales and counts are left out"
    )
    unmet_demand: Literal["waits", "lost"] = Field(
        "waits", description="What top-ups take to happen to demand that finds no stock"
    )
    delayed_shipments: Literal["all", "best"] = Field(
        "all", description='Cases 3 and 4: "all" is k = n − 1, "best" chooses k per line'
    )

    @field_validator("as_of", mode="before")
    @classmethod
    def _is_a_date(cls, given: Any) -> date | None:
        with suppress(ValueError):
            given = date.fromisoformat(given) if isinstance(given, str) else given
        given = given.date() if isinstance(given, datetime) else given
        if given is None or (isinstance(given, date) and 1900 <= given.year <= 2200):
            return given
        raise ValueError("write a date from 1900 to 2200 as year-month-day, such as 2026-12-21")


class Calendar(Section):
    days: list[Count] = Field(
        [7, 14, 28, 56, 112, 224],
        min_length=1,
        max_length=12,
        description="The times allowed between runs and between top-ups; each divides the next",
    )

    @field_validator("days")
    @classmethod
    def _divide_one_another(cls, days: list[int]) -> list[int]:
        days = sorted(set(days))
        for shorter, longer in pairwise(days):
            if longer % shorter:
                raise ValueError(
                    f"{shorter} does not divide {longer}, so deliveries would not fall together; "
                    "use a list such as [7, 14, 28] or [5, 15, 30]"
                )
        if days[-1] > 10_000:
            raise ValueError("these are days, and none may be above 10,000")
        return days


class BacktestSettings(Section):
    weeks: Count = Field(13, le=520, description="How many of the history's last weeks to replay")


class HistorySettings(Section):
    weeks: Count = Field(
        52, le=520, description="How far back from the history's last date demand is estimated"
    )
    min_weeks: Count = Field(8, description="A line with fewer weeks has too little history")
    leave_out: list[Literal["short", "stopped"]] = Field(
        [], description='Lines not to plan: those with a "short" history, or that have "stopped"'
    )
    closes_yearly: list[str] = Field(
        [], description="Consignees that shut for part of every year: their gaps count as zeros"
    )
    all_lines: Switch = Field(
        False, description="Plan every line of the history; the table lines only overrides and adds"
    )


class Validation(Section):
    on_invalid: Literal["fail", "skip"] = Field(
        "fail", description='"skip" plans what is sound and records what it leaves out'
    )
    max_bad_share: Number = Field(
        0.2, ge=0, le=1, description='Share of the lines that "skip" may leave out'
    )


class Sensitivity(Section):
    enabled: Switch = Field(True, description="Run the grids, the drivers and the break-evens")
    drivers: Switch = Field(True, description="Fill the drivers table")
    driver_step: Number = Field(
        0.1, gt=0, lt=1, description="Share of its value by which a driver with no spread moves"
    )
    line_results: Switch = Field(False, description="Fill the sensitivity_lines table")
    max_scenarios: Count = Field(10_000, description="Refuse grids with more scenarios in all")
    break_evens: list[str] = Field(
        [
            "consignee_interest_rate",
            "consignor_interest_rate",
            "consignee_holding_cost",
            "consignor_holding_cost",
        ],
        description="The drivers whose break-evens are sought; [] for none",
    )

    @field_validator("break_evens")
    @classmethod
    def _are_drivers(cls, names: list[str]) -> list[str]:
        for name in names:
            if name not in DRIVERS:
                raise ValueError(f"{name!r} is no driver. {did_you_mean(name, DRIVERS)}")
        return list(dict.fromkeys(names))


class Output(Section):
    keep_runs: Count | None = Field(
        None, description="Keep only this many of the newest live runs, and as many backfills"
    )
    lock_timeout_seconds: Number = Field(
        3600.0, ge=0, description="How long to wait for another run on the same output"
    )
    policy_rows: Literal["all", "recommended"] = Field(
        "all", description='"recommended" writes only that case to policies: a quarter of the rows'
    )


class Guards(Section):
    max_shrink: Number | None = Field(
        None,
        ge=0,
        le=1,
        description="Fail if a larger share of the previous run's lines, or of its demand, is gone",
    )
    max_input_age_days: Number | None = Field(
        None, gt=0, description="Fail if the demand, or its history, is older than this"
    )
    accept: Switch = Field(False, description="Only warn; --accept-input sets it for one run")


class Alerts(Section):
    url_env: VariableName | None = Field(
        None, description="Name of the environment variable that holds Apprise URLs"
    )
    url_block: BlockName | None = Field(
        None, description="Name of a Prefect Secret block that holds them, instead of url_env"
    )
    on: list[Literal["failure", "warning", "success", "exceptions"]] = Field(
        ["failure", "warning"],
        description='Which runs send a message; "success" and "exceptions" may be added',
    )

    @property
    def secret(self) -> SecretName | None:
        """Where the URLs are kept; None if there are no alerts."""
        return secret_named("url", self.url_env, self.url_block)

    @model_validator(mode="after")
    def _has_one_secret(self) -> Self:
        secret_named("url", self.url_env, self.url_block)
        return self


class Execution(Section):
    workers: Count | None = Field(None, le=1024, description="Solver threads; else one a core")
    batch_lines: Count = Field(50_000, description="Lines in a batch of whole consignees")
    dask: str | None = Field(None, description='A Dask scheduler\'s address, or "local"')
    retries: int = Field(7, strict=True, ge=0, le=10, description="Tries after a transient error")
    retry_delay_seconds: Number = Field(2.0, ge=0, description="First wait; it doubles each time")
    timeout_seconds: Number | None = Field(None, gt=0, description="End a run that takes longer")


class Settings(Section):
    defaults: Defaults = Defaults()
    history: HistorySettings = HistorySettings()
    calendar: Calendar | None = None
    schedule: Schedule | None = None
    backtest: BacktestSettings | None = None
    ledger: LedgerSettings = LedgerSettings()
    limits: Limits = Limits()
    planning: Planning = Planning()
    validation: Validation = Validation()
    sensitivity: Sensitivity = Sensitivity()
    output: Output = Output()
    warehouse: Warehouse | None = None
    guards: Guards = Guards()
    alerts: Alerts = Alerts()
    execution: Execution = Execution()
    grids: list[Grid] = DEFAULT_GRIDS
    sources: dict[str, Source] = Field({})

    @field_validator("sources")
    @classmethod
    def _name_our_tables(cls, sources: dict[str, Source]) -> dict[str, Source]:
        for name, source in sources.items():
            if name not in INPUT_TABLES:
                raise ValueError(f"there is no table {name!r}. {did_you_mean(name, INPUT_TABLES)}")
            known = INPUT_TABLES[name].by_name
            source.check_fit(name, known)
            for ours in source.columns:
                if ours not in known:
                    raise ValueError(
                        f'{name} has no column {ours!r}; columns are mapped as ours = "theirs". '
                        + did_you_mean(ours, known)
                    )
        return sources

    @model_validator(mode="after")
    def _fits_the_calendar(self) -> Self:
        if self.calendar and self.limits.max_cycle_days < self.calendar.days[0]:
            raise ValueError(
                f"max_cycle_days in [limits] is below the calendar's shortest interval, "
                f"{self.calendar.days[0]} days; raise it, or add a shorter one to days"
            )
        if self.schedule and not self.calendar:
            raise ValueError("[schedule] dates a calendar's plan; add [calendar], or remove it")
        if self.backtest and not self.calendar:
            raise ValueError("[backtest] replays a calendar's levels; add [calendar], or remove it")
        for name in () if self.calendar else self.sensitivity.break_evens:
            if name in ON_CALENDAR:
                raise ValueError(f"break_evens has {name}, which needs [calendar]")
        for grid in () if self.calendar else self.grids:
            for name in (*grid.axes(), *(grid.spread_parameter or ())):
                if name.rpartition(".")[2] in ON_CALENDAR:
                    raise ValueError(
                        f"the grid {grid.name!r} varies {name}, which needs [calendar]"
                    )
        return self

    @model_validator(mode="after")
    def _grids_are_manageable(self) -> Self:
        names = [grid.name for grid in self.grids]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two grids are named {name!r}; rename one")
        count, limit = sum(grid.size for grid in self.grids), self.sensitivity.max_scenarios
        if self.sensitivity.enabled and count > limit:
            raise ValueError(
                f"the grids have {count:,} scenarios, above the limit of {limit:,}; "
                "shorten their axes or raise max_scenarios in [sensitivity]"
            )
        return self


SECTIONS: dict[str, type[Section]] = {
    "defaults": Defaults,
    "history": HistorySettings,
    "calendar": Calendar,
    "schedule": Schedule,
    "backtest": BacktestSettings,
    "limits": Limits,
    "planning": Planning,
    "validation": Validation,
    "sensitivity": Sensitivity,
    "output": Output,
    "warehouse": Warehouse,
    "guards": Guards,
    "alerts": Alerts,
    "execution": Execution,
    "grids": Grid,
    "sources": Source,
}


def keys_of(section: type[Section]) -> list[str]:
    """A section's keys, as the settings file spells them."""
    return [field.alias or name for name, field in section.model_fields.items()]


def parse_settings(
    given: Mapping[str, Any], origin: str, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """Check the settings from `origin`, or raise SettingsError with every problem.

    `overrides` has keys such as "output.keep_runs", or nested mappings, and wins over `given`.
    """
    merged = with_overrides(given, overrides or {})
    try:
        return Settings.model_validate(merged)
    except ValidationError as error:
        problems = [
            _explain(detail["loc"], detail["type"], detail["msg"])
            + _grid_named(merged, detail["loc"])
            + _override_named(overrides or {}, detail["loc"])
            for detail in error.errors()
        ]
    # Raised out here, so that no chained error carries a value that was a misplaced secret.
    raise SettingsError("\n".join(f"{origin}: {problem}" for problem in problems[:40]))


def _grid_named(given: Mapping[str, Any], location: tuple[int | str, ...]) -> str:
    """Name the grid that an error lies in, since its number alone is hard to find."""
    with suppress(LookupError, TypeError):
        if location[0] == "grids":
            return f" (in the grid {given['grids'][location[1]]['name']!r})"
    return ""


def _override_named(overrides: Mapping[str, Any], location: tuple[int | str, ...]) -> str:
    """Say so if an error lies in an override, since it would be sought in the file in vain."""
    with suppress(LookupError, TypeError):
        reduce(getitem, location, with_overrides({}, overrides))  # type: ignore[arg-type]
        return " (in the overrides)" if location else ""
    return ""


def _explain(location: tuple[int | str, ...], kind: str, message: str) -> str:
    """One of pydantic's errors in plain words."""
    parts = (f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in location if p != "values")
    where = "".join(parts).lstrip(".")
    if kind == "extra_forbidden":
        return f"unknown key {where}. {_suggest(location)}"
    if kind in ("model_type", "dict_type"):
        message = "should be a table, such as [limits] with keys below it"
    elif location == ("grids",) and kind == "list_type":
        message = "write each grid under [[grids]], with two brackets"
    elif location[0:1] == ("defaults",) and message.endswith("less than or equal to 1"):
        message = "a rate is a fraction; write 0.10 for 10%"
    message = message.removeprefix("Value error, ").removeprefix("Input ")
    return f"{where}: {message}" if where else message


def _suggest(location: tuple[int | str, ...]) -> str:
    """A sentence that names the key which an unknown one was probably meant to be."""
    key, section = str(location[-1]), SECTIONS.get(str(location[0]))
    if section is Grid and len(location) > 3:
        return did_you_mean(key, (name for name in Axis.model_fields if name != "values"))
    siblings = list(keys_of(section) if section else SECTIONS)
    # A key that two sections have is taken to belong to the first, unless that is [defaults].
    ranked = sorted(SECTIONS.items(), key=lambda pair: pair[0] == "defaults")
    homes = {name: home for home, model in reversed(ranked) for name in keys_of(model)}
    elsewhere = nearest(key, homes, 0.8)
    if elsewhere and elsewhere not in siblings and not nearest(key, siblings, 0.8):
        return f"Did you mean {elsewhere} in [{homes[elsewhere]}]?"
    return did_you_mean(key, siblings)
