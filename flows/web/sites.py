"""Refusing requests from other web sites, any of which can make a browser call a server on the loopback interface."""

from collections.abc import Collection
from dataclasses import dataclass

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose

from flows._utils.processes import LOOPBACK

LOCAL_HOSTS = (LOOPBACK, "localhost")


@dataclass(frozen=True)
class KnownSites:
    """An ASGI application that passes on only the requests of programs, of its own pages and of the given origins.

    CORS would not do: it hides the answer to a simple POST only once that has been carried out, and it does not cover
    websockets. ``hosts`` are the names that the server answers to, or None for any name.
    """

    app: ASGIApp
    hosts: Collection[str] | None = LOCAL_HOSTS
    origins: Collection[str] = ()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        objection = None if scope["type"] == "lifespan" else self._objection(Headers(scope=scope))
        if objection is None:
            await self.app(scope, receive, send)
        elif scope["type"] == "websocket":
            await WebSocketClose()(scope, receive, send)
        else:
            await JSONResponse({"error_code": "PERMISSION_DENIED", "message": objection}, 403)(scope, receive, send)

    def _objection(self, headers: Headers) -> str | None:
        """Return the reason to refuse a request, if there is one."""
        host = headers.get("host", "").lower()
        # Any other name may be a site's own, which it has pointed at this machine.
        if self.hosts is not None and host.partition(":")[0] not in self.hosts:
            return f"this server answers only at {' or '.join(self.hosts)}"
        if "origin" in headers:
            is_known = headers["origin"] in (f"http://{host}", f"https://{host}", *self.origins)
        else:
            # A page names no origin when it follows a link, which it may, or embeds an image, a script or a frame.
            is_other_site = headers.get("sec-fetch-site") in ("cross-site", "same-site")
            is_known = not is_other_site or headers.get("sec-fetch-dest") == "document"
        return None if is_known else "this server does not answer the pages of that site"
