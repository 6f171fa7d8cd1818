"""Who may ask: only those with the token, by this server's own address, and not too much."""

import ipaddress
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sorilab.apps.serving.messages import Json

MOST_BYTES = 32 * 2**20
ASSETS = "/page/"
"""The page's own scripts and styles. A browser asks for them without the token."""
_TOO_LARGE = f"A request may have at most {MOST_BYTES >> 20} MB."
_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data:; media-src 'self' blob:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}


def is_loopback(host: str) -> bool:
    return host == "localhost" or (_is_address(host) and ipaddress.ip_address(host).is_loopback)


@dataclass
class Access:
    """There is no cookie, as a browser would send it for any page on this computer."""

    app: ASGIApp
    token: str
    host: str

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self.app(scope, receive, send)
        elif not (refusal := self._refusal(HTTPConnection(scope))):
            await self.app(scope, _counted(receive), _with_headers(send))
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await Json({"detail": refusal[1]}, refusal[0], _HEADERS)(scope, receive, send)

    def _refusal(self, asked: HTTPConnection) -> tuple[int, str] | None:
        host = asked.headers.get("host", "")
        if not self._is_own(host):
            return 403, "This server answers only at the address that it printed."
        if asked.headers.get("origin", f"http://{host}") != f"http://{host}":
            return 403, "Only this server's own page may use it."
        given = asked.query_params.get("token") or asked.headers.get("authorization", "")
        is_known = secrets.compare_digest(ascii(given.removeprefix("Bearer ")), ascii(self.token))
        if not (is_known or asked.scope["path"].startswith(ASSETS)):
            return 401, "Open the whole address that `sorilab serve` printed, with its token."
        length = asked.headers.get("content-length", "")
        return (413, _TOO_LARGE) if length.isdecimal() and float(length) > MOST_BYTES else None

    def _is_own(self, header: str) -> bool:
        """Another site's name may be made to point here, but it cannot be a number."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
        except ValueError:
            return False
        if is_loopback(self.host):
            return is_loopback(name)
        return name in (self.host.lower(), "localhost") or _is_address(name)


def _is_address(host: str) -> bool:
    try:
        return bool(ipaddress.ip_address(host))
    except ValueError:
        return False


def _counted(receive: Receive) -> Callable[[], Awaitable[Message]]:
    """For a body that does not state its length."""
    total = 0

    async def counted() -> Message:
        nonlocal total
        message = await receive()
        if (total := total + len(message.get("body", b""))) > MOST_BYTES:
            raise HTTPException(413, _TOO_LARGE)
        return message

    return counted


def _with_headers(send: Send) -> Send:
    async def sent(message: Message) -> None:
        if message["type"] == "http.response.start":
            own = message.get("headers", [])
            usual = ((key.encode(), value.encode()) for key, value in _HEADERS.items())
            message["headers"] = [*own, *(pair for pair in usual if pair[0] not in dict(own))]
        await send(message)

    return sent
