"""Send alerts through Apprise. Its URLs hold credentials, so they never leave this module."""

import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Literal

from consignflow.schemas.errors import RunError, UsageError
from consignflow.schemas.overrides import with_overrides
from consignflow.schemas.secrets import SecretName
from consignflow.schemas.settings import Alerts, parse_settings
from consignflow.tasks.ingest import read_settings_file, settings_path

Event = Literal["failure", "warning", "success", "exceptions"]

_SEND_SECONDS = 30
_LONGEST_BODY = 1800
# Both libraries log the addresses that they call, and those hold the credentials.
_URL_LOGGERS = ("apprise", "urllib3", "urllib3.connectionpool", "urllib3.connection")

_last_read: dict[SecretName, str] = {}

logger = logging.getLogger(__name__)


def alerts_for(input: str, config: str | None, overrides: Mapping[str, Any] | None) -> Alerts:
    """Read `[alerts]` alone, so that an error elsewhere in the settings can still be alerted."""
    try:
        given = read_settings_file(settings_path(input, config), only="alerts")
    except (UsageError, RunError):
        given = {}
    for key, value in (overrides or {}).items():
        with suppress(UsageError):
            given = with_overrides(given, {key: value})
    try:
        return parse_settings({"alerts": given.get("alerts", {})}, "").alerts
    except UsageError:
        return Alerts()


def read_urls_ahead(alerts: Alerts) -> None:
    """Read the URLs from their block now, so that the loss of its server can still be alerted."""
    if alerts.secret and alerts.secret.is_block:
        try:
            _urls(alerts.secret)
        except (UsageError, RunError) as error:
            logger.warning("No alert can be sent. %s", error)


def _urls(secret: SecretName) -> str:
    """Read the URLs; if their server has failed, give those that were read last."""
    try:
        _last_read[secret] = secret.read()
    except RunError:
        if secret not in _last_read:
            raise
    return _last_read[secret]


def send_alert(alerts: Alerts, event: Event, title: str, body: str) -> bool:
    """Send a message if the settings ask for this event, and say whether it arrived.

    It never raises, and gives up on a service after half a minute.
    """
    if (secret := alerts.secret) is None or event not in alerts.on:
        return False
    try:
        urls, faults = _urls(secret), ["no answer came in time"]
    except Exception as error:
        known = isinstance(error, UsageError | RunError)
        logger.warning("Cannot send the alert. %s", error if known else type(error).__name__)
        return False

    def send() -> None:
        try:
            faults[:] = _notify(urls, event, title, _shortened(body))
        except Exception as error:  # its text may quote a URL
            faults[:] = [f"Apprise failed with {type(error).__name__}"]

    with _quiet_libraries():
        sender = threading.Thread(target=send, daemon=True)
        sender.start()
        sender.join(_SEND_SECONDS)
    for fault in faults:
        logger.warning("Cannot send the alert: %s. Check %s.", fault, secret)
    return not faults


def send_test_alert(alerts: Alerts) -> None:
    """Send a message whatever `on` says, and raise an error if it does not arrive."""
    if alerts.secret is None:
        raise UsageError('No alerts are set. Add [alerts] with url_env = "ALERT_URLS".')
    if alerts.secret.is_block:
        _urls(alerts.secret)  # for its own error and exit code
    always = alerts.model_copy(update={"on": ["success"]})
    if not send_alert(always, "success", "consignflow: a test", "Alerts reach you here."):
        raise RunError("The test message did not arrive everywhere.")


def _notify(urls: str, event: Event, title: str, body: str) -> list[str]:
    """Send to every URL, and list what went wrong."""
    import apprise  # slow, and most runs send nothing

    if not urls.strip():
        return ["the variable is not set"]
    targets = apprise.Apprise()
    faults = [] if targets.add(urls) else ["a URL is not one that Apprise knows"]
    for service in targets:
        # By default Apprise sends a message whole, and a service refuses one beyond its limit.
        if service.overflow_mode == apprise.OverflowMode.UPSTREAM:
            service.overflow_mode = apprise.OverflowMode.TRUNCATE
    kind = apprise.NotifyType("info" if event == "exceptions" else event)
    # As plain text, which Apprise escapes for services that take markup.
    if len(targets) and not targets.notify(
        body, title, notify_type=kind, body_format=apprise.NotifyFormat.TEXT
    ):
        faults.append("a service refused it or could not be reached")
    return faults


def _shortened(body: str) -> str:
    """Cut the middle out of a long message; its last line says where to look."""
    if len(body) <= _LONGEST_BODY:
        return body
    head, _, last = body.rpartition("\n")
    return f"{head[: _LONGEST_BODY - 400]}\n…\n{last[:400]}"


@contextmanager
def _quiet_libraries() -> Iterator[None]:
    before = {log: log.disabled for log in map(logging.getLogger, _URL_LOGGERS)}
    for log in before:
        log.disabled = True
    try:
        yield
    finally:
        for log, was_disabled in before.items():
            log.disabled = was_disabled or log.name == "apprise"  # a late sender may still log
