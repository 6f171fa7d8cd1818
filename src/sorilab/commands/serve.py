"""`sorilab serve`."""

import contextlib
import os
import secrets
import socket
from argparse import Namespace
from pathlib import Path
from urllib.parse import quote

from sorilab.apps.serving.access import is_loopback
from sorilab.apps.serving.app import make_app
from sorilab.runtime.cli import TRUST_CODE, command, flag
from sorilab.runtime.errors import UserError
from sorilab.runtime.terminal import log

_USUAL_PORT, _MOST_MESSAGE_BYTES, _FEWEST_TOKEN_LETTERS = 8765, 2**20, 16


@command(
    flag("path", "FOLDER", "or a run or an exported file, for programs"),
    flag("--port", "PORT", "default: 8765, or any that is free", type=int),
    flag("--host", "HOST", "another lets other computers in", default="127.0.0.1"),
    TRUST_CODE,
)
def serve(options: Namespace) -> int:
    import uvicorn

    token = os.environ.get("SORILAB_TOKEN") or secrets.token_urlsafe(24)
    if len(token) < _FEWEST_TOKEN_LETTERS or quote(token) != token:
        raise UserError(f"SORILAB_TOKEN needs {_FEWEST_TOKEN_LETTERS} letters or digits, or more.")
    with _bound(host := options.host, options.port) as listening:
        app = make_app(Path(options.path), token, host, options.trust_code)
        if not is_loopback(host):
            log.warning(
                "Other computers can reach %s. Nothing is encrypted, so whoever sees the address "
                "can hear and change all that is served. Browsers allow no microphone there.",
                host,
            )
        name = f"[{host}]" if ":" in host else host
        print(f"http://{name}:{listening.getsockname()[1]}/?token={token}", flush=True)
        log.info("Open that address. Ctrl-C stops the server.")
        # The log of requests would hold the token.
        config = uvicorn.Config(
            app,
            log_level="warning",
            access_log=False,
            proxy_headers=False,
            ws_max_size=_MOST_MESSAGE_BYTES,
            timeout_graceful_shutdown=3,
        )
        with contextlib.suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listening])
    return 0


def _bound(host: str, port: int | None) -> socket.socket:
    """If no port is asked for and the usual one is taken, any other."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        made = socket.create_server((host, _USUAL_PORT if port is None else port), family=family)
    except (OSError, OverflowError) as error:
        if port is None:
            return _bound(host, 0)
        raise UserError(f"Cannot listen at {host}, port {port}: {error}") from None
    # Or each answer would wait 40 ms for the last one's acknowledgement.
    made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return made
