"""Refusing requests from other web sites, any of which can make a browser call a server on the loopback interface."""

from dataclasses import dataclass

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose

from flows._utils.processes import LOOPBACK

HOST_NAMES = (LOOPBACK, "localhost")
REFUSAL = f"This server answers only its own pages, at {' or '.join(HOST_NAMES)}.\n"


@dataclass(frozen=True)
class LocalOnly:
    """An ASGI application that passes on only the requests of programs and of the server's own pages.

    CORS would not do: it hides the answer to a simple POST only once that has been carried out, and it does not cover
    websockets.
    """

    app: ASGIApp
    port: int

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or self._allows(Headers(scope=scope)):
            await self.app(scope, receive, send)
        elif scope["type"] == "websocket":
            await WebSocketClose()(scope, receive, send)
        else:
            await PlainTextResponse(REFUSAL, 403)(scope, receive, send)

    def _allows(self, headers: Headers) -> bool:
        # Any other name may be a site's own, which it has pointed at this machine.
        if headers.get("host", "").lower().partition(":")[0] not in HOST_NAMES:
            return False
        if "origin" in headers:
            return headers["origin"] in [f"http://{name}:{self.port}" for name in HOST_NAMES]
        # A page names no origin when it follows a link, which it may, or embeds an image, a script or a frame.
        is_other_site = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        return not is_other_site or headers.get("sec-fetch-dest") == "document"
