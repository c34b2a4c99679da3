"""The three forms of a request's body: an image file, uploads from a form, and JSON."""

import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from math import inf
from typing import Any

from python_multipart import FormParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from radpl.errors import RadplError
from radpl.serving.request import PredictionRequest, checked_params, read_json
from radpl.serving.served_model import check_image_count

MULTIPART, JSON = b"multipart/form-data", b"application/json"
#: How a JSON request starts, perhaps with a byte order mark. No image file starts so.
JSON_START = re.compile(rb"(\xef\xbb\xbf)?\s*[{\[]")

# It logs each fault of a form that it then raises, and the client is told of those.
logging.getLogger("python_multipart").setLevel(logging.CRITICAL)


def is_image(body: bytes, content_type: str) -> bool:
    """Return whether a body is to be read as one image file.

    JSON is also known by its start, because curl gives any body the content type of a plain form.
    """
    media_type = parse_options_header(content_type)[0].lower()
    return bool(body) and media_type not in (MULTIPART, JSON) and not JSON_START.match(body)


def read_body(body: bytes, content_type: str) -> PredictionRequest:
    """Return the samples and the parameters that a body of any form holds."""
    if not body:
        raise RadplError("the request has no body; send an image file, uploads or JSON")
    if is_image(body, content_type):
        return PredictionRequest([body], {})
    media_type, options = parse_options_header(content_type)
    return _read_form(body, options.get(b"boundary")) if media_type.lower() == MULTIPART else read_json(body)


def params_from_text(given: Mapping[str, str]) -> dict[str, Any]:
    """Convert the parameters in an address or a form, where the sides of ``image_shape`` have commas between them."""
    return checked_params({name: text.split(",") if name == "image_shape" else text for name, text in given.items()})


def _read_form(body: bytes, boundary: bytes | None) -> PredictionRequest:
    """Take a form's files as the images, in their order and under any field name, and its fields as parameters."""
    files: list[bytes] = []
    fields: dict[str, str] = {}
    ends: list[bool] = []

    def on_field(field: Any) -> None:
        if field.value:  # a browser also sends the fields that were left empty
            fields[field.field_name.decode(errors="replace")] = field.value.decode(errors="replace")

    def on_file(file: Any) -> None:
        files.append(file.file_object.getvalue())
        check_image_count(len(files))

    with suppress(FormParserError):  # its message may quote the body
        parser = FormParser(
            MULTIPART.decode(),
            on_field,
            on_file,
            on_end=lambda: ends.append(True),
            boundary=boundary,
            config={"MAX_MEMORY_FILE_SIZE": inf},
        )
        parser.write(body)
    if not ends:
        raise RadplError("the multipart body is damaged or cut off, or its Content-Type has the wrong boundary")
    if not files:
        raise RadplError("the form has no file; with curl, upload one as -F file=@photo.jpg")
    return PredictionRequest(files, params_from_text(fields))
