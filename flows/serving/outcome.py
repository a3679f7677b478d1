"""Send one alert for each nightly run, whichever way it was started and however it ends."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, Any

from consignflow.flows.engines.retries import call_with_retries, retry_delays
from consignflow.flows.serving.alerts import alerts_for, send_alert
from consignflow.schemas.errors import RunError, UsageError, explanation
from consignflow.schemas.settings import Alerts, Execution, Settings
from consignflow.schemas.warehouse import NOT_LOADED
from consignflow.tasks.ingest import load_settings
from consignflow.tasks.report import alert_lines

if TYPE_CHECKING:
    from consignflow.flows.pipeline import Published

_is_watched: ContextVar[bool] = ContextVar("is_watched", default=False)


def run_and_tell(
    input: str,
    output: str,
    config: str | None,
    overrides: Mapping[str, Any],
    run: Callable[[Settings], "Published"],
    *,
    tells_of_stops: bool = True,
) -> "Published":
    """Read the settings, call `run` with them, and send the alert that its outcome calls for.

    Calls may nest, as the flow does within the command `run`. Only the outermost sends an alert.

    Args:
        input: The input location.
        output: The output location, which a failure's alert names.
        config: The settings file, or None for the default one.
        overrides: Settings that replace the file's, by dotted name.
        run: Runs the pipeline.
        tells_of_stops: Whether an interruption, such as Ctrl-C, also sends a failure's alert.

    Returns:
        What `run` returned. Its errors are raised again after the alert.
    """
    if _is_watched.get():
        return run(_settings(input, config, overrides))
    settings, token = None, _is_watched.set(True)
    try:
        settings = _settings(input, config, overrides)
        published = run(settings)
    except BaseException as error:
        if isinstance(error, Exception) or tells_of_stops:
            alerts = settings.alerts if settings else alerts_for(input, config, overrides)
            tell_of_failure(alerts, output, _reason(error))
        raise
    finally:
        _is_watched.reset(token)
    _tell_of_success(settings.alerts, published)
    return published


def _settings(input: str, config: str | None, overrides: Mapping[str, Any]) -> Settings:
    """Read the settings, with the default retries, as their own are not known yet."""
    read = partial(load_settings, input, config, overrides)
    return call_with_retries(read, retry_delays(Execution()))


def tell_of_failure(alerts: Alerts, output: str, reason: str) -> None:
    """Send the alert that a nightly run failed, with the reason."""
    if NOT_LOADED in reason:
        title = "consignflow: published, but the warehouse is not loaded"
        send_alert(alerts, "failure", title, reason)
        return
    body = f"{reason}\nAny earlier plan in {output} still stands."
    send_alert(alerts, "failure", "consignflow: the run failed", body)


def _reason(error: BaseException) -> str:
    if isinstance(error, UsageError | RunError):
        return explanation(error)
    if isinstance(error, Exception):
        reason = f"It failed with {type(error).__name__}. Its log has the details."
    else:
        reason = "It was stopped before it had finished."
    notes = getattr(error, "__notes__", ())
    return "\n".join((reason, *(note for note in notes if note.startswith(NOT_LOADED))))


def _tell_of_success(alerts: Alerts, published: "Published") -> None:
    *notes, where = alert_lines(published.summary)
    worst = published.exceptions if "exceptions" in alerts.on else ""
    body = "\n".join(filter(None, (*notes, worst, published.findings, where)))
    # If warnings are not subscribed to, a run with warnings still counts as a success.
    if published.findings and "warning" in alerts.on:
        send_alert(alerts, "warning", "consignflow: published with warnings", body)
    elif worst:
        send_alert(alerts, "exceptions", "consignflow: published, with exceptions", body)
    else:
        send_alert(alerts, "success", "consignflow: published", body)
