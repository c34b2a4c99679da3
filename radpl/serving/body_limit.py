"""The limit on the size of a request's body, for any ASGI server."""

import os
from dataclasses import dataclass
from math import inf, nan

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from radpl.errors import RadplError

#: The default limit in MB, and the environment variable that overrides it on a model's server.
LIMIT_MB, LIMIT_VARIABLE = 64, "RADPL_MAX_REQUEST_MB"


def configured_limit() -> int:
    """Return the number of bytes that a request to a model's server may have."""
    setting = os.environ.get(LIMIT_VARIABLE) or LIMIT_MB
    try:
        megabytes = float(setting)
    except ValueError:
        megabytes = nan
    if not 0 < megabytes < inf:
        raise RadplError(f"{LIMIT_VARIABLE} must be a positive number of megabytes, but is {setting!r}")
    return round(megabytes * 1e6)


def refusal(status: int, code: str, message: str) -> JSONResponse:
    """Return an error response in the form that MLflow's server uses."""
    return JSONResponse({"error_code": code, "message": message}, status)


@dataclass(frozen=True)
class BodyLimit:
    """An ASGI application that responds with the status 413 to a body of more than ``limit`` bytes.

    A body that declares its length is refused before it is read, and a chunked one as soon as it passes the limit.
    """

    app: ASGIApp
    limit: int

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        declared = int(Headers(scope=scope).get("content-length", 0))
        if declared > self.limit or not await self._is_served(scope, receive, send):
            message = f"the request is over the limit of {self.limit / 1e6:g} MB; split it into smaller requests"
            await refusal(413, "REQUEST_TOO_LARGE", message)(scope, receive, send)

    async def _is_served(self, scope: Scope, receive: Receive, send: Send) -> bool:
        """Run the application, and return False if its body passed the limit.

        The application is then told that the client has left, and its response or error is dropped.
        """
        received = 0

        async def receive_counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            return message if received <= self.limit else {"type": "http.disconnect"}

        async def send_unless_refused(message: Message) -> None:
            if received <= self.limit:
                await send(message)

        try:
            await self.app(scope, receive_counted, send_unless_refused)
        except Exception:
            if received <= self.limit:
                raise
        return received <= self.limit
