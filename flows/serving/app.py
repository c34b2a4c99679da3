"""The routes of `radpl serve`, behind the guard."""

from collections.abc import Collection
from importlib import metadata
from pathlib import Path

from fastapi import Depends, FastAPI, Request
from fastapi.security import HTTPBearer
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from starlette.responses import HTMLResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from flows.serving.live_model import LiveModel
from flows.serving.predictor import Predictor
from flows.serving.schema import PREDICT_REQUEST, REFUSALS, Health, Prediction, offered_names
from flows.web.guard import guarded
from flows.web.sites import LOCAL_HOSTS
from radpl.model import Model
from radpl.serving.body_limit import configured_limit

FOLDER = Path(__file__).parent
TEMPLATES = Environment(loader=FileSystemLoader(FOLDER / "templates"), autoescape=True, undefined=StrictUndefined)


def create_app(live: LiveModel, token: str | None = None, origins: Collection[str] = ()) -> ASGIApp:
    """Return the application that serves a model. ``origins`` are the other sites whose pages may call it."""
    # FastAPI's own pages of documentation load their scripts from another site.
    app = FastAPI(title="radpl", version=metadata.version("radpl"), docs_url=None, redoc_url=None)
    _add_api(app, live, needs_token=token is not None)
    _add_pages(app, live)
    # A site that points its own name at this machine does not have the token, so any name is safe with one.
    hosts = None if token else LOCAL_HOSTS
    return guarded(
        app, token=token, max_bytes=configured_limit(), hosts=hosts, origins=origins, public_paths=["/health"]
    )


def _add_api(app: FastAPI, live: LiveModel, *, needs_token: bool) -> None:
    predictor = Predictor(live)

    @app.post(
        "/predict",
        response_model=list[Prediction],
        response_description="A list with one prediction for each sample, in the order in which they were sent.",
        responses=REFUSALS,
        openapi_extra=PREDICT_REQUEST,
        # The guard checks the token. This only declares it in the document.
        dependencies=[Depends(HTTPBearer(auto_error=False))] if needs_token else [],
    )
    async def predict(request: Request) -> Response:
        """Label images, or rows of a table."""
        return await predictor.respond(request)

    @app.get("/health", response_description="The server is up.")
    async def health() -> Health:
        """Say which model is served. It needs no token, and does not wait for predictions."""
        return Health(status="ok", is_current=live.failure is None, **live.current.version)


def _add_pages(app: FastAPI, live: LiveModel) -> None:
    def page(name: str, request: Request) -> HTMLResponse:
        model = Model.of(live.current.model)
        address = str(request.base_url).rstrip("/")
        text = TEMPLATES.get_template(name).render(
            title=live.title, model=model, address=address, api=app.openapi(), offered=offered_names(model)
        )
        return HTMLResponse(text.encode(errors="replace"))  # a label may come from a file name that is not UTF-8

    @app.get("/", include_in_schema=False)
    async def home(request: Request) -> HTMLResponse:
        return page("home.html", request)

    @app.get("/docs", include_in_schema=False)
    async def docs(request: Request) -> HTMLResponse:
        return page("docs.html", request)

    app.mount("/static", StaticFiles(directory=FOLDER / "static"))
