"""The real command, in a real browser."""

import shlex
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from radpl.labelling.grids import SMALL
from tests.flows.support import environment, predicted, radpl, run, table_of
from tests.flows.web.labelling.person import FILE_NAME, Person, Typist, class_of, labelling
from tests.made_up_reader import pictures
from tests.samples import stripes, write_images

pytestmark = pytest.mark.slow
COMMAND = "radpl label photos --no-browser --port 0 --network efficientnet-lite0"


@pytest.fixture
def started(tmp_path, page):
    write_images(tmp_path / "photos", *stripes(3, 30), FILE_NAME)
    errors = []
    page.on("pageerror", errors.append)
    yield lambda: labelling(COMMAND, cwd=tmp_path, env=environment())
    assert errors == []
    assert page.outside_requests == []


def saved_labels(folder):
    rows = table_of((folder / "photos-labels.csv").read_text())
    return {row["sample"].removeprefix("photos/"): row["label"] for row in rows if row["labelled_by"] == "person"}


def assert_all_right(folder):
    assert saved_labels(folder) == {path.name: class_of(path.name) for path in folder.glob("photos/c*")}


def test_a_set_is_sorted_from_nothing_with_an_undo_a_reload_and_a_kill(tmp_path, page, started):
    person = Person(page)
    (tmp_path / "photos" / "broken.png").write_bytes(b"not an image")
    with started() as (process, address):
        page.goto(address)
        person.finish_grid()
        accepted = person.files()
        person.finish_grid()
        page.reload()
        page.get_by_role("button", name="Undo").click()
        expect(page.locator("#tally")).not_to_contain_text(f"{2 * SMALL} of")
        assert person.files() == accepted
        person.finish_grid()

        second = run(*COMMAND.split(), cwd=tmp_path, status=1)
        assert "another `radpl label`" in second.stderr
        last = person.files()[0]
        person.give(page.locator(".tile").first, class_of(last))
        process.kill()
        expect(page.locator("#problem")).to_contain_text("is not running")
    assert len(saved_labels(tmp_path)) == 2 * SMALL + 1
    assert last in saved_labels(tmp_path)

    with started() as (_, address):
        page.goto(address)
        expect(page.locator("#tally")).to_have_text(f"{2 * SMALL + 1} of 91 labelled")
        person.finish_grid()
        person.finish_grid()
        expect(page.locator("#errors")).to_contain_text("If you stopped now")
        person.finish_all()
        expect(page.get_by_text("1 file could not be read")).to_be_visible()
        person.take_results()
    assert_all_right(tmp_path)
    assert person.n_corrected < 2 * SMALL
    copies = list(tmp_path.glob("photos-sorted/*/*"))
    assert [path.parent.name for path in copies] == [class_of(path.name) for path in copies]
    assert len(copies) == 90
    assert predicted("photos.radpl", f"photos/{last}", cwd=tmp_path) == [class_of(last)]
    assert "90" in radpl("fit", "photos-labels.csv", "-o", "fitted.radpl", cwd=tmp_path).output


def test_the_keyboard_alone_does_everything(tmp_path, page, started):
    typist, keys = Typist(page), page.keyboard
    with started() as (_, address):
        page.goto(address)
        typist.finish_grid()
        expect(page.locator("#accept")).to_be_enabled()
        first = page.locator(".tile").first
        keys.press("z")
        expect(page.locator("#zoom img")).to_have_attribute("alt", typist.files()[0])
        keys.press("Escape")
        keys.press("s")
        expect(first.locator(".badge")).to_have_text("Skipped")
        keys.press("u")
        expect(first.locator(".badge")).to_be_hidden()
        keys.press("ArrowLeft")
        typist.finish_all()

        keys.press("v")
        expect(page.locator("#heading")).to_have_text("Your labels")
        keys.type(" ")
        keys.press("ArrowDown")
        keys.type(" nstray\n")
        expect(page.locator(".badge", has_text="stray")).to_have_count(2)
        typist.tab_to(page.get_by_label("Rename or merge stray"))
        keys.type("\nc0\n")
        expect(page.locator("#classes li")).to_have_count(3)
        keys.type("uu")
        expect(page.locator("#tiles")).not_to_contain_text("stray")
        typist.tab_to(page.locator("#sort"))
        keys.press("Enter")
        expect(page.locator("#saved")).to_contain_text("Copied")
    assert_all_right(tmp_path)


def test_on_a_phone_names_stay_text_and_a_stale_tab_is_told(tmp_path, page, started):
    person, name = Person(page), "<img src=x onerror=alert(1)> " + "long" * 12
    page.set_viewport_size({"width": 360, "height": 700})
    with started() as (_, address):
        page.goto(address)
        first = page.locator(".tile").first
        expect(page.locator("#accept")).to_contain_text("Show the rest")
        person.press_accept()
        expect(first).not_to_be_in_viewport()
        person.give(first, name)
        assert page.locator("img[src=x]").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 360

        page.locator("#new-class").click()  # the page does not follow other tabs while this dialog is open
        revision = page.request.get(address.replace("/?", "/api/state?")).json()["revision"]
        page.request.post(address.replace("/?", "/api/undo?"), data={"revision": revision})
        page.keyboard.type("late\n")
        expect(page.locator("#notice")).to_contain_text("another tab")
        expect(first.locator(".badge")).to_be_hidden()
    assert saved_labels(tmp_path) == {}


def test_the_enlarged_image_shows_its_heat_map_on_request(page, started):
    with started() as (_, address):
        page.goto(address)
        Person(page).finish_grid()
        expect(page.locator("#zoom")).to_be_hidden()
        page.locator(".picture").first.focus()
        page.keyboard.press("h")
        expect(page.locator("#zoom-note")).to_contain_text("Red and yellow speak for")
        assert page.locator("#zoom img").get_attribute("src").startswith("data:image/jpeg")
        page.get_by_role("button", name="Heat map").click()
        expect(page.locator("#zoom-note")).to_be_empty()
        assert page.locator("#zoom img").get_attribute("src").startswith("/images/")


def test_names_find_their_images_before_any_label_and_come_back_after_a_restart(tmp_path, page):
    write_images(tmp_path / "photos", *pictures(3, 20), "{label}-{index}.png")
    command = f"{shlex.quote(sys.executable)} -m tests.made_up_reader label photos --no-browser --network reader"
    env = environment(PYTHONPATH=Path(__file__).parents[4])
    person, groups = Person(page), page.locator(".guessed h3")
    with labelling(f"{command} --describe 'ant=an insect' --describe 'bee=a bee'", cwd=tmp_path, env=env) as started:
        page.goto(started[1])
        page.get_by_role("button", name="Remove ant").click()
        expect(groups).to_have_text(["bee"])
        assert {class_of(name) for name in person.files()} == {"bee"}
        page.get_by_role("button", name="Find a class by name").click()
        page.keyboard.type("cta\n")
        page.get_by_role("button", name="Rename or merge cta").click()
        page.keyboard.type("cat\n")
        expect(groups).to_have_text(["bee", "cat"])
        page.keyboard.type("fant\n")
        expect(groups).to_have_text(["ant", "bee", "cat"])
    assert saved_labels(tmp_path) == {}

    with labelling(command, cwd=tmp_path, env=env) as started:
        page.goto(started[1])
        expect(groups).to_have_text(["ant", "bee", "cat"])
        person.finish_all()
    assert person.n_corrected == 0
    assert saved_labels(tmp_path) == {path.name: class_of(path.name) for path in tmp_path.glob("photos/*")}
