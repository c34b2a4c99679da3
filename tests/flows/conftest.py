import os
import shutil
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pytest
from filelock import FileLock

from flows.config.params import editing
from flows.servers.prefect_server import prefect_server
from flows.tracking.store import open_store
from flows.workspace import Workspace
from tests.flows.support import KERNEL_MODEL, add_photos, copy_workspace, environment, run
from tests.samples import stripes, subspaces, write_images


@pytest.fixture(scope="session")
def built_once(tmp_path_factory, worker_id):
    """Gives the folder of a name, which the first of pytest's workers to ask for it fills."""
    own = tmp_path_factory.getbasetemp()
    shared = own if worker_id == "master" else own.parent

    def built_once(name, fill):
        with FileLock(shared / f"{name}.lock"):
            if not (shared / f"{name}.done").exists():
                (shared / name).mkdir()
                fill(shared / name)
                (shared / f"{name}.done").touch()
        return shared / name

    return built_once


@pytest.fixture(scope="session")
def add_databases(built_once):
    """Puts Prefect's and MLflow's empty databases into a folder, as creating them takes longer than most tests."""

    def create(folder):
        with mock.patch.dict(os.environ), prefect_server(Workspace(folder, folder)) as ready:
            open_store(Workspace(folder, folder))
            ready()

    empty = built_once("databases", create)
    return lambda folder: shutil.copytree(empty, folder, dirs_exist_ok=True)


@pytest.fixture(scope="session")
def prefect_api(tmp_path_factory, add_databases):
    """One real server for the tests that are not about starting one. This process's Prefect is set to use it."""
    folder = add_databases(tmp_path_factory.mktemp("prefect"))
    with ExitStack() as stack:
        with mock.patch.dict(os.environ):
            ready = stack.enter_context(prefect_server(Workspace(folder, folder)))
            os.environ["PREFECT_HOME"] = str(folder / "client")
            from prefect.events.worker import EventsWorker  # Prefect reads its settings when it is imported
            from prefect.settings import PREFECT_API_URL

            variables = {"PREFECT_API_URL": ready(), "PREFECT_HOME": folder / "client"}
        assert PREFECT_API_URL.value() == variables["PREFECT_API_URL"], "a test imported Prefect before this fixture"
        yield variables
        EventsWorker.drain_all()
        os.environ["PREFECT_API_URL"] = variables["PREFECT_API_URL"]  # for the server to take back


@pytest.fixture
def home(tmp_path, add_databases):
    """A folder to run commands in, with empty databases."""
    return add_databases(tmp_path)


@pytest.fixture
def watch(tmp_path):
    (tmp_path / "watch").mkdir()
    return tmp_path / "watch"


@pytest.fixture
def env(prefect_api, watch):
    return environment(**prefect_api, WATCH=watch)


@pytest.fixture
def table(tmp_path):
    """A set that is hard enough for splits to differ."""
    X, y = subspaces((20,) * 4, noise=1.6)
    np.savez(tmp_path / "set.npz", X=X, y=y)
    return tmp_path / "set.npz"


@pytest.fixture(scope="session")
def pristine_workspace(built_once, add_databases):
    def init(folder):
        run("radpl", "init", "workspace", cwd=folder)
        add_databases(folder / "workspace")

    return built_once("init", init) / "workspace"


@pytest.fixture
def workspace(pristine_workspace, tmp_path):
    return copy_workspace(pristine_workspace, tmp_path)


@pytest.fixture(scope="session")
def tiny_workspace(built_once, pristine_workspace, prefect_api):
    """One small experiment after a real `dvc repro`, committed. Tests change a copy."""

    def reproduce(parent):
        folder = copy_workspace(pristine_workspace, parent)
        shutil.rmtree(folder / "data" / "orl")
        write_images(folder / "data" / "mine", *stripes(8, 6, (3, 3)))
        with editing(folder / "params.yaml") as params:
            params["datasets"], params["studies"] = {"mine": {}}, {}
            params["features"] = {"mine": {"dataset": "mine", "steps": [{"pixels": {"size": 3}}]}}
            methods = {"radpl": {"alpha": 4e-3}, "nn": {}}
            params["experiments"] = {"mine": {"features": "mine", "splits": 3, "pictures": True, "methods": methods}}
        for command in ("dvc repro", "git add -A", "git commit -qm results"):
            run(*command.split(), cwd=folder, env=environment(**prefect_api))

    return built_once("tiny", reproduce) / "workspace"


@pytest.fixture
def tiny(tiny_workspace, tmp_path):
    return copy_workspace(tiny_workspace, tmp_path)


@pytest.fixture(scope="session")
def released_workspace(built_once, add_databases, prefect_api):
    """One model and no experiment, after a real `dvc repro`. Tests change a copy."""

    def reproduce(parent):
        run("radpl", "init", "--empty", "workspace", cwd=parent)
        folder = add_databases(parent / "workspace")
        add_photos(folder / "data" / "mine")
        with editing(folder / "params.yaml") as params:
            params["datasets"], params["models"] = {"mine": {}}, {"mine": KERNEL_MODEL}
        run("dvc", "repro", "models", cwd=folder, env=environment(**prefect_api))

    return built_once("released", reproduce) / "workspace"


@pytest.fixture
def released(released_workspace, tmp_path):
    folder = copy_workspace(released_workspace, tmp_path)
    open_store(Workspace(folder, folder))
    return folder


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if chromium is None and not os.environ.get("CI"):
        pytest.skip("the browser tests need Chromium or Chrome on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic", "--disable-gpu"])
        page = browser.new_page(viewport={"width": 1500, "height": 1000})
        page.set_default_timeout(90_000)
        page.outside_requests = []

        def stay_local(route):
            if route.request.url.startswith(("http://127.0.0.1:", "file:")):
                route.continue_()
            else:
                page.outside_requests.append(route.request.url)
                route.abort()

        page.route("**/*", stay_local)
        yield page
        browser.close()
