"""Answering requests for predictions, with bounded memory however many clients wait."""

import asyncio
import json
from concurrent.futures import Future
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from joblib import cpu_count
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from flows._utils.console import say
from flows.serving.bodies import is_image, params_from_text, read_body
from flows.serving.live_model import LiveModel
from flows.serving.workers import Records, Workers
from radpl.serving.body_limit import refusal
from radpl.serving.request import PredictionRequest
from radpl.serving.served_model import SERVER_FAULT, short_message

#: The most requests that may be in progress. Each takes a socket and a file, of the 1,024 that a process often has.
MAX_REQUESTS = 400
#: A body of more bytes than this waits for its turn in a temporary file.
WAITING_BYTES = 2**18
#: A client that sends nothing of its body for this long loses its place.
SILENT_SECONDS = 60


class Predictor:
    """Receives bodies in the event loop, and leaves all other work to one thread for each core."""

    def __init__(self, live: LiveModel) -> None:
        self._workers = Workers(lambda inputs, params: live.current.predict_records(inputs, params), cpu_count())
        self._n_requests = 0

    async def respond(self, request: Request) -> Response:
        if self._n_requests >= MAX_REQUESTS:
            response = refusal(503, "TEMPORARILY_UNAVAILABLE", "the server is busy; try again shortly")
            response.headers["Retry-After"] = "1"
            return response
        self._n_requests += 1
        try:
            params = params_from_text(request.query_params)
            with SpooledTemporaryFile(WAITING_BYTES) as body:
                await _receive(request, body)
                records = await asyncio.wrap_future(self._submit(body, request.headers.get("content-type", ""), params))
            # JSONResponse would fail on a label from a file name that is not UTF-8.
            return Response(json.dumps(records), media_type="application/json")
        except ValueError as error:
            return refusal(400, "INVALID_PARAMETER_VALUE", short_message(error))
        except (ClientDisconnect, TimeoutError):
            return refusal(408, "DEADLINE_EXCEEDED", "the body did not arrive in full")
        except Exception as error:
            say(f"error: cannot answer: {str(error) or type(error).__name__}")
            return refusal(500, "INTERNAL_ERROR", SERVER_FAULT)
        finally:
            self._n_requests -= 1

    def _submit(self, body: IO[bytes], content_type: str, params: dict[str, Any]) -> Future[Records]:
        if body.tell() <= WAITING_BYTES and is_image(content := _content(body), content_type):
            return self._workers.submit_image(content, params)
        return self._workers.submit(partial(_read, body, content_type, params))


def _content(body: IO[bytes]) -> bytes:
    body.seek(0)
    return body.read()


def _read(body: IO[bytes], content_type: str, params: dict[str, Any]) -> PredictionRequest:
    """Read a request. The body's parameters override ``params``, which are those of the address."""
    request = read_body(_content(body), content_type)
    return request._replace(params=params | request.params)


async def _receive(request: Request, body: IO[bytes]) -> None:
    async with asyncio.timeout(SILENT_SECONDS) as deadline:
        async for chunk in request.stream():
            body.write(chunk)
            deadline.reschedule(asyncio.get_running_loop().time() + SILENT_SECONDS)
