"""Send one alert for each nightly run, whichever way it was started and however it ends."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from consignflow.flows.engines.retries import call_with_retries, retry_delays
from consignflow.flows.serving.alerts import Event, alerts_for, read_urls_ahead, send_alert
from consignflow.schemas.errors import RunError, UsageError, explanation
from consignflow.schemas.settings import Alerts, Execution, Settings
from consignflow.schemas.warehouse import NOT_LOADED
from consignflow.tasks.ingest import load_settings
from consignflow.tasks.report import ALARM, alert_lines

if TYPE_CHECKING:
    from consignflow.flows.pipeline import Published

_is_watched: ContextVar[bool] = ContextVar("is_watched", default=False)


class RunRequest(NamedTuple):
    """Where a nightly run is asked to find its input and its settings, and to publish."""

    input: str
    output: str
    config: str | None
    """The settings file, or None for the default one."""
    overrides: Mapping[str, Any]
    """Settings that replace the file's, by dotted name."""


def run_and_tell(
    request: RunRequest,
    run: Callable[[Settings], "Published"],
    *,
    tells_of_stops: bool = True,
    backfill: bool = False,
) -> "Published":
    """Read the settings, call `run` with them, and send the alert that its outcome calls for.

    Calls may nest, as the flow does within the command `run`. Only the outermost sends an alert.

    Args:
        request: Where the settings are, and the output, which a failure's alert names.
        run: Runs the pipeline.
        tells_of_stops: Whether an interruption, such as Ctrl-C, also sends a failure's alert.
        backfill: Whether the run is a backfill, which its alert then says.

    Returns:
        What `run` returned. Its errors are raised again after the alert.
    """
    input, output, config, overrides = request
    if _is_watched.get():
        return run(_settings(input, config, overrides))
    settings, token = None, _is_watched.set(True)
    try:
        settings = _settings(input, config, overrides)
        published = run(settings)
    except BaseException as error:
        if isinstance(error, Exception) or tells_of_stops:
            alerts = settings.alerts if settings else alerts_for(input, config, overrides)
            tell_of_failure(alerts, output, _reason(error), backfill=backfill)
        raise
    finally:
        _is_watched.reset(token)
    _tell_of_success(settings.alerts, published, backfill)
    return published


def _settings(input: str, config: str | None, overrides: Mapping[str, Any]) -> Settings:
    """Read the settings, with the default retries, as their own are not known yet."""
    read = partial(load_settings, input, config, overrides)
    return call_with_retries(read, retry_delays(Execution()))


def failure_teller(alerts: Alerts, output: str, backfill: bool) -> Callable[[str], None]:
    """Prepare `tell_of_failure` for a flow run, whose Prefect server may be what fails."""
    read_urls_ahead(alerts)
    return partial(tell_of_failure, alerts, output, backfill=backfill)


def tell_of_failure(alerts: Alerts, output: str, reason: str, *, backfill: bool = False) -> None:
    """Send the alert that a nightly run failed, with the reason."""
    if NOT_LOADED in reason:
        _send(alerts, "failure", "published, but the warehouse is not loaded", reason, backfill)
        return
    body = f"{reason}\nAny earlier plan in {output} still stands."
    _send(alerts, "failure", "the run failed", body, backfill)


def _send(alerts: Alerts, event: Event, outcome: str, body: str, backfill: bool) -> None:
    if backfill:
        body = f"This run is a backfill, which leaves the live plan as it is.\n{body}"
    send_alert(alerts, event, f"consignflow{' backfill' if backfill else ''}: {outcome}", body)


def _reason(error: BaseException) -> str:
    if isinstance(error, UsageError | RunError):
        return explanation(error)
    if isinstance(error, Exception):
        reason = f"It failed with {type(error).__name__}. Its log has the details."
    else:
        reason = "It was stopped before it had finished."
    notes = getattr(error, "__notes__", ())
    return "\n".join((reason, *(note for note in notes if note.startswith(NOT_LOADED))))


def _tell_of_success(alerts: Alerts, published: "Published", backfill: bool) -> None:
    *notes, where = alert_lines(published.summary)
    worst = published.exceptions if "exceptions" in alerts.on else ""
    body = "\n".join(filter(None, (*notes, worst, published.findings, where)))
    check = ": check the plan before use" if body.startswith(ALARM) else ""
    # If warnings are not subscribed to, a run with warnings still counts as a success.
    if published.findings and "warning" in alerts.on:
        _send(alerts, "warning", f"published with warnings{check}", body, backfill)
    elif worst:
        _send(alerts, "exceptions", f"published, with exceptions{check}", body, backfill)
    else:
        _send(alerts, "success", f"published{check}", body, backfill)
