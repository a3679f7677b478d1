"""The command line. Everything heavy is imported inside a command, so that --help is instant."""

from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import click

from consignflow import terminal

Command = Callable[..., None]

# Options that override a setting, by parameter name.
_SETTINGS = {
    "as_of": "planning.as_of",
    "on_invalid": "validation.on_invalid",
    "max_bad_share": "validation.max_bad_share",
    "sensitivity": "sensitivity.enabled",
    "keep_runs": "output.keep_runs",
    "workers": "execution.workers",
    "batch_lines": "execution.batch_lines",
    "dask": "execution.dask",
    "accept_input": "guards.accept",
}


def _checked_location(
    _context: click.Context, _option: click.Parameter, value: str | None
) -> str | None:
    """Refuse an option's value if it is a URL that we cannot use."""
    if value is None or "://" not in value:
        return value
    from consignflow.schemas.sources import checked_location

    try:
        return checked_location(value)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _checked_date(
    _context: click.Context, _option: click.Parameter, value: str | None
) -> str | None:
    """Refuse an option's value if it is no date. It stays text, which Prefect can store."""
    try:
        return value and date.fromisoformat(value).isoformat()
    except ValueError:
        raise click.BadParameter("write it as year-month-day, such as 2026-12-21") from None


def _options(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Bundle click options into one decorator, for commands that share them."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


# fmt: off
_place_options = _options(
    click.option("--input", "source", default="data/raw", show_default=True, metavar="PATH",
                 callback=_checked_location,
                 help="Folder, workbook or s3:// prefix with the tables."),
    click.option("--config", metavar="FILE", callback=_checked_location,
                 help="Settings.  [default: consignflow.toml in the input folder]"),
)
_input_options = _options(
    _place_options,
    click.option("--on-invalid", type=click.Choice(["fail", "skip"]),
                 help="Stop at bad rows, or plan what is sound.  [default: fail]"),
    click.option("--max-bad-share", type=click.FloatRange(0, 1), metavar="SHARE",
                 help="Share of lines that skip may leave out.  [default: 0.2]"),
)
_as_of_option = click.option(
    "--as-of", metavar="DATE", callback=_checked_date,
    help="Plan for this date, and leave out later sales and counts.  [default: today]")
_run_options = _options(
    _input_options,
    click.option("--output", default="data/out", show_default=True, metavar="PATH",
                 callback=_checked_location, help="Folder or s3:// prefix for the runs."),
    click.option("--sensitivity/--no-sensitivity", default=None,
                 help="Run the grids and drivers, or leave them out.  [default: run them]"),
    click.option("--keep-runs", type=click.IntRange(1), metavar="N",
                 help="Keep the newest N runs, and N backfills.  [default: all]"),
    click.option("--workers", type=click.IntRange(1), metavar="N",
                 help="Solver threads.  [default: one a core]"),
    click.option("--batch-lines", type=click.IntRange(1), metavar="N",
                 help="Lines in a batch of whole consignees.  [default: 50000]"),
    click.option("--dask", metavar="ADDRESS|local", help="Fan out over a Dask cluster."),
    click.option("--verbose", "-v", is_flag=True, help="Show Prefect's log, and tracebacks."),
)
# fmt: on


def _overrides(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, under the keys of the settings that they override."""
    return {_SETTINGS[name]: value for name, value in options.items() if value is not None}


def _flow_parameters(
    source: str, output: str, config: str | None, overrides: dict[str, Any]
) -> dict[str, Any]:
    """The flow's parameters: only locations and flags, since Prefect stores and shows them."""
    from consignflow.tasks.storage.locations import absolute

    return {
        "input": absolute(source),
        "output": absolute(output),
        "config": config and absolute(config),
        "overrides": overrides,
    }


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="consignflow")
def main() -> None:
    """Plan consignment stock: the best policy for every item and consignee, in four contracts.

    \b
    Try it: consignflow example d && consignflow run --input d --output o
    Exit codes: 0 done; 2 bad input, settings or usage; 1 anything else.
    """


@main.command()
@_run_options
@_as_of_option
@click.option(
    "--backfill", is_flag=True, help="With --as-of: store the run, but do not make it the latest."
)
@click.option("--no-prefect", is_flag=True, help="Take the same steps without Prefect: quicker.")
@click.option(
    "--accept-input", is_flag=True, default=None, help="Publish although a guard fails, this once."
)
def run(
    source: str,
    output: str,
    config: str | None,
    backfill: bool,
    no_prefect: bool,
    verbose: bool,
    **options: Any,
) -> None:
    """Validate, optimise and publish a run."""
    with terminal.exit_on_error(verbose), terminal.progress() as progress:
        from consignflow.flows.serving.launch import run_flow, run_without_prefect
        from consignflow.flows.serving.outcome import RunRequest, run_and_tell
        from consignflow.schemas.errors import UsageError
        from consignflow.tasks.ingest import load_settings

        overrides = _overrides(options)
        if backfill and not (
            options["as_of"] or load_settings(source, config, overrides).planning.as_of
        ):
            raise UsageError("--backfill needs the date to plan for. Add --as-of YEAR-MONTH-DAY.")
        parameters = _flow_parameters(source, output, config, overrides) | {"backfill": backfill}
        published = run_and_tell(
            RunRequest(source, output, config, overrides),
            partial(run_without_prefect, source, output, progress, backfill=backfill)
            if no_prefect
            else lambda _: run_flow(parameters, progress, verbose),
            backfill=backfill,
        )
    if published.findings:
        click.echo(published.findings + "\n", err=True)
    click.echo(published.summary)


@main.command()
@_input_options
@_as_of_option
@click.option(
    "--issues",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write every finding to DIR/data_issues.parquet.",
)
def validate(source: str, config: str | None, issues: Path | None, **options: Any) -> None:
    """List every problem in the input, without planning."""
    with terminal.exit_on_error(verbose=False):
        from consignflow.flows.commands.validate import check_input
        from consignflow.tasks.ingest import load_settings

        settings = load_settings(source, config, _overrides(options))
        click.echo(check_input(source, settings, issues))


@main.command()
@click.argument("earlier", metavar="RUN_FOLDER", callback=_checked_location)
@click.argument("later", metavar="RUN_FOLDER", callback=_checked_location)
@click.option("--verbose", "-v", is_flag=True, help="Show tracebacks.")
def compare(earlier: str, later: str, verbose: bool) -> None:
    """Say why profit changed from one stored run to another.

    Each RUN_FOLDER is a run's folder or s3:// prefix, or an output, for its latest run.
    """
    with terminal.exit_on_error(verbose):
        from consignflow.flows.commands.compare import compare_runs

        click.echo(compare_runs(earlier, later))


@main.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--format",
    "form",
    type=click.Choice(["parquet", "csv", "xlsx"]),
    default="parquet",
    show_default=True,
    help="A file a table, or one workbook.",
)
@click.option(
    "--kind",
    type=click.Choice(["paper", "stores"]),
    default="paper",
    show_default=True,
    help="The paper's example, or a made-up chain with a year of generated sales.",
)
def example(folder: Path, form: str, kind: str) -> None:
    """Write an example's tables and commented settings to DIR."""
    with terminal.exit_on_error(verbose=False):
        from consignflow.example import write_example

        write_example(folder, form, kind)
    what = "the example" if kind == "paper" else "a made-up chain with generated sales"
    click.echo(f"Wrote {what} to {folder}. Next: consignflow run --input {folder} --output out")


@main.command()
@click.argument("file", metavar="FILE", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--output",
    default="data/out",
    show_default=True,
    metavar="PATH",
    callback=_checked_location,
    help="Folder or s3:// prefix with the runs, or one run.",
)
@click.option("--consignee", metavar="ID", help="Only this consignee.  [default: all]")
@click.option(
    "--to-share",
    is_flag=True,
    help="With --consignee: a file that is safe to send to them, with no money or production.",
)
@click.option(
    "--layout",
    type=click.Choice(["plan", "odoo", "erpnext", "statement"]),
    default="plan",
    show_default=True,
    help="For a planner, the stock levels for an ERP to import, or a consignee's statement.",
)
@click.option(
    "--period",
    metavar="PERIOD",
    help="With --layout statement: such as 2026-11, 2026-W47 or 2026-Q4, or any day in it.",
)
@click.option(
    "--sheet",
    type=click.Choice(
        [
            *("plan", "production", "top-ups", "terms", "exceptions", "load-list"),
            *("production-runs", "break-evens", "profit-changes", "statements", "ledger"),
        ]
    ),
    help="Only this sheet.  [default: all in .xlsx, the plan in .csv]",
)
@click.option(
    "--odoo-version",
    type=click.IntRange(1),
    metavar="N",
    help="With --layout odoo: Odoo's major version, such as 19.",
)
@click.option(
    "--odoo-location",
    metavar="NAME",
    help="With --layout odoo: each consignee's stock location, such as '{consignee_id}/Stock'.",
)
@click.option("--verbose", "-v", is_flag=True, help="Show tracebacks.")
def export(
    file: Path,
    output: str,
    consignee: str | None,
    layout: str,
    sheet: str | None,
    verbose: bool,
    **options: Any,
) -> None:
    """Write the latest plan to FILE, which ends in .xlsx or .csv; a statement to .xlsx or .html."""
    if file.parts[:1] == ("s3:",):
        raise click.BadParameter("give a file on this machine", param_hint="FILE")
    with terminal.exit_on_error(verbose):
        from consignflow.tasks.export import ExportOptions, export_plan

        click.echo(export_plan(output, file, ExportOptions(layout, consignee, sheet, **options)))


@main.command()
@click.option(
    "--output",
    default="data/out",
    show_default=True,
    metavar="PATH",
    callback=_checked_location,
    help="Folder or s3:// prefix with the runs, or one run.",
)
@_place_options
@click.option("--verbose", "-v", is_flag=True, help="Show tracebacks.")
def load(output: str, source: str, config: str | None, verbose: bool) -> None:
    """Copy the latest run to the database that [warehouse] names."""
    with terminal.exit_on_error(verbose):
        from consignflow.flows.commands.load import load_stored_run
        from consignflow.tasks.ingest import load_settings

        click.echo(load_stored_run(output, load_settings(source, config, {})))


@main.command()
@click.argument("target", metavar="URL|FILE.zip")
@_place_options
@click.option(
    "--user",
    default="admin",
    show_default=True,
    help="Superset's user, whose password is in SUPERSET_PASSWORD.",
)
@click.option(
    "--uri-env",
    metavar="NAME",
    help="The variable with Superset's URI for the warehouse.  [default: that of [warehouse]]",
)
def dashboard(target: str, source: str, config: str | None, user: str, uri_env: str | None) -> None:
    """Import the dashboard into the Apache Superset at URL, or write it to a file."""
    with terminal.exit_on_error(verbose=False):
        from consignflow.dashboard import deliver_dashboard
        from consignflow.tasks.ingest import load_settings

        warehouse = load_settings(source, config, {}).warehouse
        click.echo(deliver_dashboard(target, warehouse, uri_env, user))


@main.command()
@_place_options
def alert(source: str, config: str | None) -> None:
    """Send a test message to the URLs that [alerts] names."""
    with terminal.exit_on_error(verbose=False):
        from consignflow.flows.serving.alerts import send_test_alert
        from consignflow.tasks.ingest import load_settings

        send_test_alert(load_settings(source, config, {}).alerts)
    click.echo("Sent a test message.")


@main.command()
@click.option("--cron", default="0 2 * * *", show_default=True, help="When to run.")
@click.option("--timezone", default="UTC", show_default=True, help="Such as Europe/Berlin.")
@click.option("--name", default="nightly", show_default=True, help="The deployment's name.")
@click.option(
    "--port",
    type=click.IntRange(1, 65535),
    help="Of the local server, if none is configured.  [default: 4200, or any that is free]",
)
@_run_options
def serve(
    cron: str,
    timezone: str,
    name: str,
    port: int | None,
    source: str,
    output: str,
    config: str | None,
    verbose: bool,
    **options: Any,
) -> None:
    """Run on a schedule, as a Prefect deployment, until stopped."""
    with terminal.exit_on_error(verbose, stop_is_success=True):
        from consignflow.flows.serving.launch import serve_flow
        from consignflow.tasks.ingest import load_settings

        overrides = _overrides(options)
        load_settings(source, config, overrides)  # a mistake should show now, not at night
        serve_flow(
            _flow_parameters(source, output, config, overrides), name, cron, timezone, port, verbose
        )
