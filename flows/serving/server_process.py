"""A Prefect server on loopback that ends with its parent, even one that is killed.

Usage: python -m consignflow.flows.serving.server_process temporary | PORT [PORT ...]

It takes the first port that is free; a temporary server takes any. It prints its API's URL once it
is ready, and stops when its standard input closes.
"""

import gc
import os
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from consignflow.flows.prefect_internals import server_app, wait_until_events_are_handled

_HOST = "127.0.0.1"
_GRACE_SECONDS = 5
_STORING_SECONDS = 30


def main(arguments: list[str]) -> None:
    temporary = arguments == ["temporary"]
    listener = _bind([0] if temporary else [int(port) for port in arguments])
    url = f"http://{_HOST}:{listener.getsockname()[1]}/api"
    os.environ["PREFECT_API_URL"] = url
    stop_requests: list[Callable[[], None]] = []

    def watch_parent() -> None:
        while os.read(0, 1024):
            pass
        for request in stop_requests:
            request()
        time.sleep(_GRACE_SECONDS + (_STORING_SECONDS if stop_requests else 0))
        os._exit(1)

    threading.Thread(target=watch_parent, daemon=True).start()
    # Start-up makes only long-lived objects, and garbage collection would take much of its time.
    gc.disable()
    import uvicorn

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            gc.freeze()
            gc.enable()
            stop_requests.append(lambda: setattr(self, "should_exit", True))
            if self.started:
                print(url, flush=True)
            os.dup2(2, 1)

        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            await wait_until_events_are_handled(_STORING_SECONDS)
            await super().shutdown(sockets)

    config = uvicorn.Config(
        server_app(temporary=temporary),
        log_level="error",
        lifespan="on",
        timeout_graceful_shutdown=1,
    )
    Server(config).run([listener])
    os._exit(0)  # tearing the interpreter down would take another second


def _bind(ports: list[int]) -> socket.socket:
    for port in ports:
        with suppress(OSError):
            return socket.create_server((_HOST, port))
    sys.exit(f"Port {ports[-1]} is in use; choose another with --port.")


if __name__ == "__main__":
    main(sys.argv[1:])
