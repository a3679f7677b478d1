"""Import the dashboard through Superset's REST API, or write it to a file."""

import os
from pathlib import Path
from urllib.parse import urlsplit

import httpx

import consignflow.flows  # noqa: F401  (lets a SecretName read Prefect's blocks)
from consignflow.dashboard.bundle import import_bundle
from consignflow.schemas.errors import RunError, UsageError
from consignflow.schemas.secrets import SecretName
from consignflow.schemas.warehouse import Warehouse
from consignflow.tasks.storage.databases import uri_scheme

_PASSWORD_VARIABLE = "SUPERSET_PASSWORD"
_TIMEOUT_SECONDS = 120


def deliver_dashboard(
    target: str, warehouse: Warehouse | None, uri_env: str | None, user: str
) -> str:
    """Import the dashboard into a Superset, or write its bundle, and say what was done.

    Args:
        target: Superset's http(s) URL, or the path of a .zip file, which gets no password.
        warehouse: The settings of `[warehouse]`.
        uri_env: The environment variable with Superset's URI, if that is not the warehouse's own.
        user: Who logs in to Superset, with the password in SUPERSET_PASSWORD.
    """
    if warehouse is None:
        raise UsageError("The dashboard reads the warehouse: give --config with a [warehouse].")
    secret = SecretName(uri_env) if uri_env else warehouse.secret
    uri, schema = _postgresql_uri(secret), warehouse.schema_name
    if target.startswith(("http://", "https://")):
        bundle = import_bundle(uri, schema, with_password=True)
        url = target.rstrip("/")
        _upload(bundle.content, url, user)
        return f"Imported the dashboard: {url}/superset/dashboard/{bundle.dashboard_uuid}/"
    if "://" in target or not target.lower().endswith(".zip"):
        raise UsageError("Give Superset's address, such as https://bi.example.com, or a .zip file.")
    try:
        Path(target).write_bytes(import_bundle(uri, schema).content)
    except OSError as error:
        raise UsageError(f"Cannot write {target}: {error.strerror}. Give another path.") from None
    return f"Wrote {target}, with no password in it. In Superset, import it under Dashboards."


def _postgresql_uri(secret: SecretName) -> str:
    name = str(secret) if secret.is_block else secret.name
    if not (uri := secret.read()):
        if not secret.is_block:
            # Someone may have given the URI in place of the variable's name.
            shown = name if name.isidentifier() else "that --uri-env names"
            name = f"the environment variable {shown}"
        raise UsageError(f"Set {name} to the warehouse's URI.")
    if uri_scheme(uri) != "postgresql":
        raise UsageError(f"The dashboard needs PostgreSQL: set {name} to a postgresql:// URI.")
    # With a bare / or ? in it, part of a password would pass for the host or the database.
    try:
        parts = urlsplit(uri, allow_fragments=False)
        is_clear = "@" not in parts.path + parts.query
    except ValueError:
        is_clear = False
    if not is_clear:
        raise UsageError(
            f"The URI in {name} is ambiguous. "
            "Percent-encode its password and options: %40 for @, %2F for / and %3F for ?."
        )
    return uri


def _upload(bundle: bytes, url: str, user: str) -> None:
    """Log in and import a bundle.

    The warehouse's password travels inside the bundle, since Superset copies a request's form
    fields, `passwords` among them, to its action log.
    """
    password = os.environ.get(_PASSWORD_VARIABLE)
    if "@" in url or not password:
        raise UsageError(
            f"Give Superset's user with --user, and that user's password in {_PASSWORD_VARIABLE}."
        )
    login = {"username": user, "password": password, "provider": "db"}
    try:
        with httpx.Client(base_url=f"{url}/api/v1", timeout=_TIMEOUT_SECONDS) as client:
            answer = client.post("/security/login", json=login)
            if answer.status_code == httpx.codes.UNAUTHORIZED:
                raise UsageError(
                    f"Superset refused the login of {user}. Check --user and {_PASSWORD_VARIABLE}. "
                    "With single sign-on, write a .zip file and import that in the browser."
                )
            client.headers["Authorization"] = f"Bearer {_field(answer, 'access_token', url)}"
            token = _field(client.get("/security/csrf_token/"), "result", url)
            answer = client.post(
                "/dashboard/import/",
                headers={"X-CSRFToken": token, "Referer": url},
                data={"overwrite": "true"},
                files={"formData": ("consignflow.zip", bundle, "application/zip")},
            )
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise RunError(f"Cannot reach Superset at {url}: {error}. Check the address.") from None
    if not answer.is_success:
        # The answer's text may quote the bundle, so it is not shown.
        raise RunError(
            f"Superset refused the import (HTTP {answer.status_code}); its log says why. "
            f"Check that {user} may add databases, and that Superset has psycopg2 and can log in "
            "to the warehouse. --uri-env gives it another URI."
        )


def _field(answer: httpx.Response, name: str, url: str) -> str:
    try:
        return str(answer.json()[name])
    except (ValueError, KeyError, TypeError):
        raise RunError(
            f"{url} did not answer as Superset does to an administrator (HTTP "
            f"{answer.status_code}). Check --user, and give the address with no page after it."
        ) from None
