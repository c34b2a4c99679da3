"""The commands of docs/tutorial.md, in order, on generated photographs."""

import json
import re
from contextlib import ExitStack

import pytest
from PIL import Image

from flows.config.params import editing
from flows.servers.processes import answers
from tests.flows.support import (
    CHECKOUT,
    ask,
    background,
    environment,
    families,
    free_port,
    run,
    survivors,
    wait_for,
)
from tests.samples import stripes, write_images

pytestmark = pytest.mark.slow


def shorten(workspace):
    """Leave out the ORL experiments and most of the splits, which other tests run."""
    with editing(workspace / "params.yaml") as params:
        for name in ("orl", "orl_faces", "orl_pyramid"):
            del params["experiments"][name]
        for name in ("orl_pixels", "orl_faces", "orl_pyramid"):
            del params["features"][name]
        params["experiments"]["flowers"]["splits"] = 2
        params["studies"] = {}


def test_from_a_folder_to_a_served_model(tmp_path, page, add_databases):
    port, work, env = free_port(), tmp_path / "work", environment(BROWSER="true")
    text = (CHECKOUT / "docs" / "tutorial.md").read_text().replace("5001", str(port))
    blocks = re.findall(r"```sh\n(.*?)```", text, re.DOTALL)
    fit, predict, init, repro, sweep, ui, schedule, serve, request = blocks
    images, labels = stripes(3, 13)
    write_images(tmp_path / "photos", images[1:], labels[1:])
    (tmp_path / "new").mkdir()
    Image.fromarray(images[0]).save(tmp_path / "new" / "a.jpg", quality=95)

    assert "Saved photos.radpl" in run("sh", "-ec", fit, cwd=tmp_path, env=env).stdout
    assert "familiarity\nnew/a.jpg," in run("sh", "-ec", predict, cwd=tmp_path, env=env).stdout
    run("sh", "-ec", init, cwd=tmp_path, env=env)
    shorten(work)
    add_databases(work)
    done = run("sh", "-ec", repro, cwd=work, env=env)
    assert "Running stage 'features@flowers_candidates'" in done.output
    assert re.search(r"flowers +RA-DPL \(auto\) +100", done.stdout)
    run("sh", "-ec", sweep, cwd=work, env=env)
    names = {parent.info.run_name for parent, _ in families(work)}
    assert {"DPL", "DPL, train_per_class=5", "DPL, train_per_class=10"} <= names

    with ExitStack() as stack:

        def start(name, script):
            log = tmp_path / f"{name}.log"
            return stack.enter_context(background("sh", "-ec", script, cwd=work, env=env, log=log)), log

        def printed(log, name):
            return wait_for(lambda: re.search(rf"{name}: (http\S+)\n", log.read_text()))[1]

        _, ui_log = start("ui", f"{ui.strip()} --port 0 --prefect-port 0")
        server, server_log = start("serve", serve)
        page.set_viewport_size({"width": 2400, "height": 900})
        page.goto(printed(ui_log, "MLflow UI"))
        page.get_by_role("link", name="DPL, train_per_class=5", exact=True).wait_for()
        for column in ("train_per_class", "dvc.experiment", "macro_f1_mean"):
            page.get_by_role("columnheader").filter(has_text=re.compile(f"^{column}$")).wait_for()

        prefect = printed(ui_log, "Prefect UI")
        scheduler, schedule_log = start("schedule", f"exec {schedule}")
        page.goto(f"{prefect}/runs")
        page.get_by_role("link", name="flowers", exact=True).first.wait_for()
        assert printed(schedule_log, "Prefect UI") == prefect
        crons = [
            each["schedule"]["cron"] for found in ask(f"{prefect}/api", "deployments") for each in found["schedules"]
        ]
        assert crons == ["0 3 * * *"]
        scheduler.terminate()
        assert scheduler.wait() == 0

        assert answers(server, port, "/ping"), server_log.read_text()
        (answer,) = json.loads(run("sh", "-c", request, cwd=work).stdout)["predictions"]
        assert answer["label"] == "c0"
    wait_for(lambda: not survivors(env))
