"""A scripted person at the page of `radpl label`. An image's class is the start of its file's name."""

import re
from contextlib import contextmanager

from playwright.sync_api import expect

from tests.flows.support import background, wait_for

FILE_NAME = "c{label}-{index}.png"
expect.set_options(timeout=90_000)


def class_of(name):
    return name.partition("-")[0]


@contextmanager
def labelling(script, *, cwd, env):
    """Start a shell's `radpl label`, and yield its process and the address that it prints."""
    log = cwd / "label.log"
    with background("sh", "-ec", f"exec {script}", cwd=cwd, env=env, log=log) as process:
        yield process, wait_for(lambda: re.search(r"(http://\S+)\n", log.read_text()))[1]
    assert "Traceback" not in log.read_text()


class Person:
    """One who uses the mouse."""

    def __init__(self, page):
        self.page = page
        self.n_corrected = 0

    def wrong_tiles(self):
        """Yield each tile of the grid that is not yet in its class, with that class."""
        expect(self.page.locator("#accept")).to_be_enabled()
        for tile in self.page.locator(".tile").all():
            name = class_of(tile.locator("img").get_attribute("alt"))
            guess = tile.evaluate("tile => tile.closest('.group').querySelector('h3')?.firstChild.textContent")
            if (tile.locator(".badge").text_content() or guess) != name:
                yield tile, name

    def give(self, tile, name):
        tile.locator(".picture").click()
        button = self.page.locator("#class-buttons").get_by_title(name, exact=True)
        if button.count():
            button.click()
        else:
            self.page.locator("#new-class").click()
            self.page.locator("#picker input").fill(name)
            self.page.get_by_role("button", name="OK").click()
        expect(tile.locator(".badge")).to_have_text(name)

    def press_accept(self):
        self.page.locator("#accept").click()

    def correct(self):
        for tile, name in self.wrong_tiles():
            self.give(tile, name)
            self.n_corrected += 1

    def finish_grid(self):
        self.correct()
        shown = self.files()
        while self.page.locator("#accept span").text_content() == "Show the rest":
            self.press_accept()
            self.page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
        self.press_accept()
        expect(self.page.locator("#tiles").get_by_alt_text(shown[0], exact=True)).to_have_count(0)
        expect(self.page.locator(".tile").or_(self.page.get_by_text("All done")).first).to_be_visible()

    def finish_all(self):
        while not self.page.get_by_text("All done").count():
            self.finish_grid()

    def take_results(self):
        for button, done in [("Copy into sorted folders", "Copied"), ("Save the model", "Saved")]:
            self.page.get_by_role("button", name=button).click()
            expect(self.page.locator("#saved")).to_contain_text(done)

    def files(self):
        return self.page.locator(".tile img").evaluate_all("images => images.map(image => image.alt)")


class Typist(Person):
    """One who uses only the keyboard."""

    def give(self, tile, name):
        while "current" not in tile.get_attribute("class"):
            self.page.keyboard.press("ArrowRight")
        names = self.page.locator("#class-buttons span").all_text_contents()
        if name in names:
            self.page.keyboard.press(str(names.index(name) + 1))
        else:
            self.page.keyboard.type(f"n{name}\n")
        expect(tile.locator(".badge")).to_have_text(name)

    def press_accept(self):
        self.page.keyboard.press("Enter")

    def tab_to(self, control):
        for _ in range(40):
            self.page.keyboard.press("Tab")
            if control.evaluate("control => control === document.activeElement"):
                return
        raise AssertionError("Tab does not reach it")
