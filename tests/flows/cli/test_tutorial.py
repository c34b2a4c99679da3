"""The commands of docs/tutorial.md, in order, on generated photographs; and in its workspace, the manual's sweep."""

import re
import shutil
import sys
from contextlib import ExitStack

import pytest

from flows.config.params import editing
from tests.flows.support import (
    ask,
    background,
    champion,
    documented,
    environment,
    families,
    run,
    run_deployment,
    survivors,
    table_of,
    wait_for,
)
from tests.flows.web.labelling.person import FILE_NAME, Person, class_of, labelling
from tests.samples import stripes, write_images

pytestmark = pytest.mark.slow


def put_right(paths, folder):
    for path in paths:
        (folder / class_of(path.name)).mkdir(parents=True, exist_ok=True)
        shutil.move(path, folder / class_of(path.name))


def printed(log, name):
    return wait_for(lambda: re.search(rf"{name}: (http\S+)\n", log.read_text()))[1]


def assert_sorted(folder):
    copies = list(folder.glob("*/*"))
    assert len(copies) == 60
    assert [path.parent.name for path in copies] == [class_of(path.name) for path in copies]
    assert not (folder / "_radpl_guesses.csv").exists()


def test_the_route_without_a_browser(tmp_path):
    _, suggest, fit_and_sort, confirm, *_ = documented("tutorial.md")
    write_images(tmp_path / "photos", *stripes(3, 20), FILE_NAME)

    run("sh", "-ec", suggest, cwd=tmp_path)
    put_right(list(tmp_path.glob("to_label/*")), tmp_path / "labelled")
    assert re.search(r"Learned from \d+ of 60 unlabelled", run("sh", "-ec", fit_and_sort, cwd=tmp_path).output)
    misplaced = [path for path in tmp_path.glob("photos-sorted/*/*") if class_of(path.name) != path.parent.name]
    assert len(misplaced) <= 6
    put_right(misplaced, tmp_path / "photos-sorted")
    run("sh", "-ec", confirm, cwd=tmp_path)
    assert_sorted(tmp_path / "photos-sorted")


def test_from_unlabelled_images_to_a_nightly_release_and_an_exported_file(tmp_path, page, add_databases):
    work, env = tmp_path / "work", environment(BROWSER="true", PREFECT_RUNNER_POLL_FREQUENCY=1)
    label, *_, release, schedule, share, export = documented("tutorial.md")
    write_images(tmp_path / "photos", *stripes(3, 20), FILE_NAME)

    with labelling(label, cwd=tmp_path, env=env) as (_, address):
        page.goto(address)
        person = Person(page)
        person.finish_all()
        person.take_results()
    assert_sorted(tmp_path / "photos-sorted")
    assert (tmp_path / "photos.radpl").is_file()

    set_up, repro, commit = release.partition("dvc repro")
    run("sh", "-ec", set_up, cwd=tmp_path, env=env)
    add_databases(work)
    with editing(work / "params.yaml") as params:
        params["experiments"]["flowers"].update(splits=2, methods=["radpl-auto"], pictures=False)
        params["features"]["flowers_candidates"]["steps"] = [{"candidates": {"network": "efficientnet-lite0"}}]
        params["models"]["flowers"]["method"] = {"radpl-auto": {"network": "efficientnet-lite0"}}  # there is no hub
    done = run("sh", "-ec", repro + commit, cwd=work, env=env)
    assert float(re.search(r"flowers +RA-DPL \(auto\) +([\d.]+)", done.output)[1]) > 95
    assert "released version 1 as models:/flowers@champion" in done.output

    (sweep,) = (block for block in documented("tracking.md") if "--queue" in block)
    run("sh", "-ec", sweep, cwd=work, env=env)
    names = {parent.info.run_name for parent, _ in families(work)}
    assert {"RA-DPL (auto), train_per_class=5", "RA-DPL (auto), train_per_class=10"} <= names
    assert champion(work, "flowers") == 1

    write_images(work / "data" / "flowers", *stripes(3, 5, seed=1))
    inbox = write_images(work / "inbox", *stripes(3, 2, seed=2), FILE_NAME)
    with ExitStack() as stack:

        def start(name, script):
            log = tmp_path / f"{name}.log"
            stack.enter_context(background("sh", "-ec", f"exec {script}", cwd=work, env=env, log=log))
            return log

        ui_log = start("ui", "radpl ui --port 0 --prefect-port 0")
        page.set_viewport_size({"width": 2400, "height": 900})
        page.goto(printed(ui_log, "MLflow UI"))
        page.get_by_role("link", name="RA-DPL (auto), train_per_class=5", exact=True).wait_for()
        for column in ("train_per_class", "dvc.experiment", "macro_f1_mean"):
            page.get_by_role("columnheader").filter(has_text=re.compile(f"^{column}$")).wait_for()

        prefect = printed(ui_log, "Prefect UI")
        schedule_log = start("schedule", schedule)
        page.goto(f"{prefect}/runs")
        page.get_by_role("link", name="flowers", exact=True).first.wait_for()
        assert printed(schedule_log, "Prefect UI") == prefect
        schedules = [each["schedule"] for found in ask(f"{prefect}/api", "deployments") for each in found["schedules"]]
        assert [each["cron"] for each in schedules] == ["0 3 * * *"]
        assert run_deployment(f"{prefect}/api", "radpl-repro", work)[1] == "COMPLETED"
    wait_for(lambda: not survivors(env))
    answers = table_of((work / "answers" / "flowers.csv").read_text())
    assert [row["version"] for row in answers] == ["2"] * 6

    run("sh", "-ec", share, cwd=work, env=env)
    assert champion(tmp_path / "colleague", "flowers") == 1
    assert (tmp_path / "colleague/models/flowers.radpl").read_bytes() == (work / "models/flowers.radpl").read_bytes()

    assert "flowers, version 2 (@champion)" in run("sh", "-ec", export, cwd=work, env=env).stdout
    (lines,) = documented("serving.md", "python")
    paths = sorted(inbox.iterdir())
    labelled = run(sys.executable, "-c", lines, *paths, cwd=work, env=env).stdout
    assert [line.split()[-3] for line in labelled.splitlines()] == [class_of(path.name) for path in paths]
