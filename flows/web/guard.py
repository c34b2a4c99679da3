"""The checks that a request passes before it reaches one of our applications, and the headers of every response."""

import secrets
from collections.abc import Collection
from dataclasses import dataclass
from urllib.parse import quote

from starlette.datastructures import MutableHeaders
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from flows.web.sites import LOCAL_HOSTS, KnownSites
from radpl.serving.body_limit import BodyLimit, refusal

CONTENT_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob: data:; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
#: A response has these headers unless its application sets them.
SAFE_HEADERS = {
    "Content-Security-Policy": CONTENT_POLICY,
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    # An address may hold the token. With "no-referrer", browsers would send a form's origin as "null".
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def guarded(
    app: ASGIApp,
    *,
    token: str | None,
    max_bytes: int,
    hosts: Collection[str] | None = LOCAL_HOSTS,
    origins: Collection[str] = (),
    public_paths: Collection[str] = (),
) -> ASGIApp:
    """Wrap an application so that it gets only requests from known sites, with the token and a body within the limit.

    ``hosts`` are the names that the server answers to, or None for any name. ``origins`` are the other sites whose
    pages may call it. ``public_paths`` need no token.
    """
    app = BodyLimit(app, max_bytes)
    if token is not None:
        app = _TokenCheck(app, token, public_paths)
    if origins:
        app = CORSMiddleware(app, list(origins), allow_methods=["GET", "POST"], allow_headers=["Authorization"])
    return _SafeHeaders(KnownSites(app, hosts, origins))


def new_token() -> str:
    return secrets.token_urlsafe(24)


@dataclass(frozen=True)
class _TokenCheck:
    """An ASGI application that demands a token: as a bearer token, as the query parameter ``token``, or in a cookie.

    A token in the query sets the cookie, so that the page's scripts, images and later visits need no token.
    """

    app: ASGIApp
    token: str
    public_paths: Collection[str]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or scope["path"] in self.public_paths:
            await self.app(scope, receive, send)
            return
        request = HTTPConnection(scope)
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        # Browsers share a host's cookies among its ports, so each server needs a name of its own.
        cookie_name, cookie = f"radpl-{scope['server'][1]}", quote(self.token, safe="")
        if _is_same(request.query_params.get("token", ""), self.token):
            header = {"Set-Cookie": f"{cookie_name}={cookie}; Path=/; HttpOnly; SameSite=Strict"}
            await self.app(scope, receive, _adding(header, send))
        elif _is_same(request.cookies.get(cookie_name, ""), cookie) or (
            scheme.lower() == "bearer" and _is_same(bearer.strip(), self.token)
        ):
            await self.app(scope, receive, send)
        else:
            message = "this server needs its token, as ?token=TOKEN in the address or as Authorization: Bearer TOKEN"
            response = refusal(401, "UNAUTHENTICATED", message)
            await response(scope, receive, _adding({"WWW-Authenticate": "Bearer"}, send))


def _is_same(given: str, secret: str) -> bool:
    return bool(given) and secrets.compare_digest(given.encode(), secret.encode())


@dataclass(frozen=True)
class _SafeHeaders:
    app: ASGIApp

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self.app(scope, receive, _adding(SAFE_HEADERS, send))


def _adding(defaults: dict[str, str], send: Send) -> Send:
    """Return a ``send`` that adds to a response those of these headers that it lacks."""

    async def send_with_headers(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            for name, value in defaults.items():
                headers.setdefault(name, value)
        await send(message)

    return send_with_headers
