"""The application: the page, its images, and its requests."""

import threading
import uuid
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.staticfiles import StaticFiles
from fastapi.templating import Jinja2Templates

from flows.web.labelling import views
from flows.web.labelling.actions import action_routes
from flows.web.labelling.heat_map import heat_map_address
from radpl.errors import RadplError
from radpl.labelling.estimate import LEVEL, MIN_CHECKS
from radpl.labelling.project import Project
from radpl.labelling.session import StaleActionError
from radpl.serving.body_limit import refusal

FOLDER = Path(__file__).parent
#: The longest side of an image in the grid, and of an enlarged one.
SIDES = {"small": 480, "full": 8192}


def labelling_app(project: Project) -> FastAPI:
    """Return the application, which must be put behind the guard."""
    app, session = FastAPI(openapi_url=None), project.session
    templates = Jinja2Templates(FOLDER / "templates")
    # This is part of each image's address, or a browser would show cached images of another folder on the same port.
    run = uuid.uuid4().hex
    writing_output = threading.Lock()
    app.mount("/static", StaticFiles(directory=FOLDER / "static"))
    app.include_router(action_routes(project), prefix="/api")
    for kind in (RadplError, OSError, RequestValidationError):
        app.add_exception_handler(kind, _error_response)

    @app.get("/")
    def page(request: Request) -> Response:
        values = {"name": project.images.name, "labels": session.file.path, "run": run}
        return templates.TemplateResponse(request, "page.html", values | {"level": LEVEL, "min_checks": MIN_CHECKS})

    @app.get(f"/images/{run}/{{size}}/{{row}}")
    def image(size: Literal["small", "full"], row: int) -> Response:
        if not 0 <= row < len(project.images):
            return refusal(404, "NOT_FOUND", "There is no such image.")
        content = project.images.jpeg(row, SIDES[size], session.store.scale)
        return Response(content, media_type="image/jpeg", headers={"Cache-Control": "private, max-age=3600"})

    @app.get("/api/state")
    def state() -> dict[str, Any]:
        with session.lock:
            session.refresh()
            return views.state(project) | {"run": run}

    @app.get("/api/review")
    def review(count: Annotated[int, Query(ge=1)], name: str | None = None) -> dict[str, Any]:
        return views.review(project, name, count)

    @app.get("/api/heat-map")
    def heat_map(row: int, label: str | None = None) -> dict[str, str]:
        if not 0 <= row < len(project.images):
            raise RadplError("There is no such image.")
        return {"address": heat_map_address(project, row, label or None)}

    @app.post("/api/save-model")
    def save_model() -> dict[str, str]:
        descriptions = session.class_status().named.descriptions
        with writing_output:
            return {"path": str(project.outputs.save_model(session.labelled(), descriptions))}

    @app.post("/api/sort")
    def sort() -> dict[str, str]:
        with session.lock:
            labels, guesses = session.labelled(), {row: guess.name for row, guess in session.open_guesses().items()}
        is_damaged = session.store.is_damaged
        rows = [row for row in range(len(project.images)) if not is_damaged[row]]
        with writing_output:
            return {"path": str(project.outputs.sort(rows, labels, guesses))}

    return app


def _error_response(request: Request, error: Exception) -> Response:
    if isinstance(error, StaleActionError):
        return refusal(409, "STALE", str(error))
    if isinstance(error, OSError):
        return refusal(500, "FILE_ERROR", f"That was not saved. {error.filename or 'A file'}: {error.strerror}")
    return refusal(400, "BAD_REQUEST", str(error) if isinstance(error, RadplError) else "The request is not valid.")
