"""Read Prefect's Secret blocks, for the settings uri_block and url_block."""

from consignflow.flows import prefect_defaults  # noqa: F401

# isort: split
import httpx
from prefect import get_client
from prefect.exceptions import ObjectNotFound
from prefect.settings import get_current_settings

from consignflow.flows.serving.server import public_address, server_with_blocks
from consignflow.schemas.errors import RunError, TransientError, UsageError


def read_block(name: str) -> str:
    """Give the text in a Secret block, from the server that a run would use. Nothing is cached.

    Raises:
        UsageError: There is no such block, it holds no text, or there is no server.
        TransientError: The server cannot be reached, or has failed.
        RunError: The server refuses.
    """
    failed = f"Cannot read the Secret block {name}"
    with server_with_blocks(failed) as is_own:
        url = str(get_current_settings().api.url)
        server = (
            "this machine's own Prefect server (PREFECT_API_URL is not set)"
            if is_own
            else f"the Prefect server at {public_address(url)}"
        )
        try:
            with get_client(sync_client=True) as client:
                block = client.read_block_document_by_name(name, "secret", include_secrets=True)
        except ObjectNotFound:
            fault: Exception = UsageError(
                f"{failed}: {server} has none of that name. Create it, or correct the name; "
                "prefect block ls lists them."
            )
        except httpx.HTTPStatusError as error:
            status = error.response.status_code
            fault = (TransientError if status >= 500 or status == 429 else RunError)(
                f"{failed}: {server} answered with status {status}. Check the server, and "
                "PREFECT_API_KEY or PREFECT_API_AUTH_STRING."
            )
        except (httpx.HTTPError, RuntimeError) as error:  # the latter from its check of versions
            fault = TransientError(
                f"{failed}: {server} cannot be reached ({type(error).__name__}). Start it, or "
                "correct PREFECT_API_URL."
            )
        else:
            if isinstance(value := block.data.get("value"), str) and value.strip():
                return value
            fault = UsageError(f"{failed}: it holds no text. Store the URI or URLs as one string.")
    # Raised out here, so that no chained error carries the server's URL with its password.
    raise fault
