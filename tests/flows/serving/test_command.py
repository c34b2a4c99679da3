"""`radpl serve` as a command, and its page in a browser."""

import re
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import pytest

from tests.flows.support import add_photos, background, environment, radpl, run, wait_for


@contextmanager
def serving(model_file, *flags, **variables):
    """Serve the file or the alias that a path's name is, from its folder."""
    folder, env = model_file.parent, environment(**variables)
    log = folder / "serve.log"
    with background("radpl", "serve", model_file.name, "--port", 0, *flags, cwd=folder, env=env, log=log) as server:
        yield server, wait_for(lambda: re.search(r"http://\S+\n", log.read_text()))[0].strip()
    assert "Traceback" not in log.read_text()


@pytest.mark.parametrize("token", ["", " "])
def test_another_host_is_refused_without_a_token(token):
    printed = radpl("serve", "missing.radpl", "--host", "0.0.0.0", env=environment(RADPL_TOKEN=token), status=1)
    assert "set the environment variable RADPL_TOKEN" in printed.stderr


@pytest.mark.parametrize("origin", ["*", "null", "app.example", "https://*.example", "https://app.example/page"])
def test_an_origin_is_one_sites_name(origin):
    assert "name one site" in radpl("serve", "missing.radpl", "--allow-origin", origin, status=2).stderr


def test_a_server_that_cannot_start_says_why(model_file):
    assert "missing.radpl: No such file" in radpl("serve", "missing.radpl", status=1).stderr
    printed = radpl("serve", model_file, "--port", 0, env=environment(RADPL_MAX_REQUEST_MB="lots"), status=1)
    assert "RADPL_MAX_REQUEST_MB must be a positive number" in printed.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_no_request_is_dropped_while_the_model_is_replaced(model_file, write_model, photos, stop, status):
    def ask_until_new(number):
        with httpx.Client(headers={"Origin": "https://app.example"}, timeout=60) as client:
            old = [{"label": f"c{number}"}]
            while (answer := client.post(f"{address}/predict", content=photos[number]).json()) == old:
                seen.add(number)
        return answer

    seen, numbers = set(), [0, 1, 2] * 3
    with serving(model_file, "--allow-origin", "https://App.example:443/") as (server, address):
        with ThreadPoolExecutor(len(numbers)) as clients:
            answers = clients.map(ask_until_new, numbers)
            wait_for(lambda: seen == set(numbers))
            write_model(model_file, "new")
        assert list(answers) == [[{"label": f"new{number}"}] for number in numbers]
        server.send_signal(stop)
        assert server.wait(60) == status


@pytest.mark.slow
def test_a_workspaces_server_follows_a_release_and_a_checkout(released, env):
    def is_serving(version):
        return httpx.get(f"{address}/health", timeout=60).json()["version"] == version

    first_lock = (released / "dvc.lock").read_bytes()
    with serving(released / "mine@champion") as (_, address):
        assert is_serving(1)
        add_photos(released / "data" / "mine", seed=1)
        run("dvc", "repro", "models", cwd=released, env=env)
        wait_for(lambda: is_serving(2))
        (released / "dvc.lock").write_bytes(first_lock)
        run("dvc", "checkout", "--force", "models/mine.radpl", cwd=released, env=env)
        wait_for(lambda: is_serving(1))


@pytest.mark.slow
def test_the_page_labels_images_by_keyboard_at_phone_width(model_file, write_model, photos, page):
    from playwright.sync_api import expect

    errors = []
    page.on("pageerror", errors.append)
    page.set_viewport_size({"width": 360, "height": 700})
    files = [{"name": "<i>.jpg", "mimeType": "image/jpeg", "buffer": content} for content in (photos[2], b"text")]
    with serving(write_model(model_file, "<b>"), RADPL_TOKEN="secret") as (_, address):
        page.goto(f"{address}/?token=secret")
        with page.expect_file_chooser() as chooser:
            for key in ("Tab", "Tab", "Tab", "Tab", "Space"):
                page.keyboard.press(key)
        chooser.value.set_files(files)
        expect(page.locator("#results .label")).to_have_text(["<b>2", "No prediction"], timeout=60_000)
        expect(page.locator("#results .name").first).to_have_text("<i>.jpg")
        assert "secret" not in page.url
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.get_by_role("link", name="API", exact=True).click()
        expect(page.get_by_role("heading", name="POST /predict")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert errors == []
    assert page.outside_requests == []
