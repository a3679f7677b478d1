"""Planning from Python: frames in, frames out, with no Prefect and nothing published."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from consignflow.flows.engines.runner import plain_runner
from consignflow.flows.pipeline import plan
from consignflow.flows.previous_run import Predecessor, open_previous_run
from consignflow.schemas.clock import read_clock
from consignflow.schemas.errors import UsageError
from consignflow.schemas.findings import Finding
from consignflow.schemas.settings import parse_settings
from consignflow.tasks.ingest import ingest_frames, read_settings_file
from consignflow.tasks.previous import PREVIOUS_TABLES, PreviousRun
from consignflow.tasks.publish import Run, Tables, run_folder
from consignflow.tasks.storage import locations


@dataclass(frozen=True, repr=False)
class Result:
    """The tables of a run, as in the data dictionary. One that was not asked for is empty."""

    policies: pl.DataFrame
    consignee_summary: pl.DataFrame
    parameters: pl.DataFrame
    evaluations: pl.DataFrame
    scenarios: pl.DataFrame
    sensitivity: pl.DataFrame
    sensitivity_lines: pl.DataFrame
    drivers: pl.DataFrame
    data_issues: pl.DataFrame
    run: pl.DataFrame
    parameter_sources: pl.DataFrame = field(default_factory=pl.DataFrame)
    production: pl.DataFrame = field(default_factory=pl.DataFrame)
    backtest: pl.DataFrame = field(default_factory=pl.DataFrame)
    top_ups: pl.DataFrame = field(default_factory=pl.DataFrame)
    terms: pl.DataFrame = field(default_factory=pl.DataFrame)
    changes: pl.DataFrame = field(default_factory=pl.DataFrame)
    next_deliveries: pl.DataFrame = field(default_factory=pl.DataFrame)
    exceptions: pl.DataFrame = field(default_factory=pl.DataFrame)
    forecast: pl.DataFrame = field(default_factory=pl.DataFrame)
    deliveries: pl.DataFrame = field(default_factory=pl.DataFrame)
    production_runs: pl.DataFrame = field(default_factory=pl.DataFrame)
    sales: pl.DataFrame = field(default_factory=pl.DataFrame)
    break_evens: pl.DataFrame = field(default_factory=pl.DataFrame)
    profit_changes: pl.DataFrame = field(default_factory=pl.DataFrame)
    spreads_in_force: pl.DataFrame = field(default_factory=pl.DataFrame)
    ledger: pl.DataFrame = field(default_factory=pl.DataFrame)
    charges: pl.DataFrame = field(default_factory=pl.DataFrame)
    statements: pl.DataFrame = field(default_factory=pl.DataFrame)
    scorecard: pl.DataFrame = field(default_factory=pl.DataFrame)

    def __repr__(self) -> str:
        sizes = (f"{table.name}: {getattr(self, table.name).height:,}" for table in fields(self))
        return f"<Result with rows in {', '.join(sizes)}>"


def optimize(
    *,
    items: Any = None,
    lines: Any = None,
    lead_times: Any = None,
    spreads: Any = None,
    consignees: Any = None,
    current_policies: Any = None,
    demand_history: Any = None,
    stock: Any = None,
    open_orders: Any = None,
    events: Any = None,
    demand_forecast: Any = None,
    consignor_stock: Any = None,
    open_runs: Any = None,
    goods_movements: Any = None,
    invoices: Any = None,
    firm_deliveries: Any = None,
    settings: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    grids: Sequence[Mapping[str, Any]] | None = None,
    sensitivity: bool | None = None,
    previous: Result | str | os.PathLike[str] | None = None,
) -> Result:
    """Validate the input tables and find the best policy of every line in all four cases.

    Args:
        items, lines, lead_times, spreads, consignees, current_policies, demand_history, stock: The
            input tables, as Polars or pandas frames, Arrow tables, or lists or dicts.
        open_orders, events, demand_forecast, consignor_stock, open_runs: Likewise.
        goods_movements, invoices: Likewise, for the consignment books.
        firm_deliveries: Likewise, for a schedule.
        settings: The content of a consignflow.toml as a mapping, or the path of one.
        grids: Scenario grids, each as under `[[grids]]`. They replace those in `settings`.
        sensitivity: Whether to run the grids and drivers. By default they run if grids are given,
            or if `settings` enables them.
        previous: What takes the place of the previous night's run: an earlier result, a stored
            run's folder or s3:// prefix, or an output, for its latest run.

    Returns:
        Every result table.

    Raises:
        InputError: With every finding in its message and in its `data_issues`.
        SettingsError: For an unknown key or a wrong value.
    """
    origin, given = "settings", {}
    if isinstance(settings, str | os.PathLike):
        origin = os.fspath(settings)
        given = read_settings_file(origin)
    elif settings is not None:
        given = dict(settings)
    if grids is not None:
        given["grids"] = grids
    if sensitivity is None:
        stated = given.get("sensitivity")
        sensitivity = (stated if isinstance(stated, Mapping) else {}).get(
            "enabled", "grids" in given
        )
    parsed = parse_settings(given, origin, {"sensitivity.enabled": sensitivity})

    frames = {
        "items": items,
        "lines": lines,
        "consignees": consignees,
        "lead_times": lead_times,
        "spreads": spreads,
        "current_policies": current_policies,
        "demand_history": demand_history,
        "stock": stock,
        "open_orders": open_orders,
        "events": events,
        "demand_forecast": demand_forecast,
        "consignor_stock": consignor_stock,
        "open_runs": open_runs,
        "goods_movements": goods_movements,
        "invoices": invoices,
        "firm_deliveries": firm_deliveries,
    }
    run = Run(read_clock(parsed.planning.as_of))
    tables, read = Tables(run.id), partial(ingest_frames, frames, parsed.sources)
    warnings: list[Finding] = []
    with plain_runner(parsed.execution) as runner, _opened(previous, warnings) as before:
        plan(read, Predecessor(before, warnings), run, parsed, runner, tables)
    return Result(**{table.name: tables.frame(table.name) for table in fields(Result)})


@contextmanager
def _opened(previous: object, findings: list[Finding]) -> Iterator[PreviousRun | None]:
    """Open the argument `previous` for the block, and warn of any damage."""
    if isinstance(previous, str | os.PathLike):
        with locations.explained(f"read {previous}"):
            folder = run_folder(os.fspath(previous))
        with TemporaryDirectory(prefix="consignflow-") as scratch:
            yield open_previous_run(folder, Path(scratch), findings)
    elif previous is not None and not isinstance(previous, Result):
        raise UsageError(
            "previous takes the Result of an earlier call of optimize, a run's folder, or None"
        )
    elif previous is None or previous.run.is_empty():
        yield None
    else:
        tables = {name: getattr(previous, name).lazy() for name in PREVIOUS_TABLES}
        yield PreviousRun(previous.run["run_id"][0], tables)
