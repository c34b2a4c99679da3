"""Scores, rejection, the pages of `fit` and `evaluate`, and the served model of docs/serving.md."""

import json
import re
import shutil
from base64 import b64encode
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import numpy as np
import pytest
from PIL import Image

from flows._utils.processes import answers
from radpl import load_dataset
from tests.flows.support import (
    CHECKOUT,
    background,
    documented,
    environment,
    evaluate,
    families,
    free_port,
    radpl,
    run,
    store,
    table_of,
)
from tests.samples import stripes, write_images


@pytest.fixture
def folder(tmp_path):
    write_images(tmp_path / "photos", *stripes(per_class=10))
    noise = np.random.RandomState(0).randint(0, 256, (60, 50), np.uint8)
    images = [stripes(seed=1)[0][0], noise, 0 * noise, stripes(n_classes=6)[0][6]]
    write_images(tmp_path / "new", images, ["known", "noise", "black", "stranger"], name="{index}-{label}.png")
    return tmp_path


@pytest.mark.parametrize("flags", [(), ("--method", "dpl"), ("--auto", "--set", "candidates=pixels")])
def test_predict_gives_scores_and_rejects_what_it_does_not_know(folder, flags):
    radpl("fit", folder / "photos", "-o", folder / "m", *flags)
    plain, scored = (
        table_of(radpl("predict", folder / "m", folder / "new", *more).stdout) for more in ((), ["--scores"])
    )
    assert list(scored[0]) == ["sample", "label", "probability", "runner_up", "familiarity"]
    assert [row["label"] for row in scored] == [row["label"] for row in plain]
    assert float(scored[0]["probability"]) > 0.9 and scored[0]["runner_up"] in ("c1", "c2")
    done = radpl("predict", folder / "m", folder / "new", "--reject", 0.02)
    assert [list(row.values())[1:] for row in table_of(done.stdout)] == [["c0"], [""], [""], [""]]
    assert "Rejected 3 of 4" in done.stderr


@pytest.mark.parametrize(("dtype", "white"), [(np.uint16, 4095), (float, 4095), (float, 1)])
def test_a_file_of_arrays_takes_the_scale_of_training_where_its_reader_sees_none(tmp_path, dtype, white):
    images, labels = stripes(per_class=10)
    bright = (images / 255 * white).astype(dtype)
    np.savez(tmp_path / "set.npz", X=bright, y=labels)
    # Centred, as a linear stage gives the same answers on every scale.
    radpl("fit", tmp_path / "set.npz", "-o", tmp_path / "m", "--features", "pixels:16,pca:centre=true", "--atoms", 2)

    def probability(samples, *flags):
        np.savez(tmp_path / "new.npz", X=samples)
        output = radpl("predict", tmp_path / "m", tmp_path / "new.npz", "--scores", *flags).stdout
        return [float(row["probability"]) for row in table_of(output)[:3]]

    dark = (bright[::10] / 16).astype(dtype)
    assert probability(dark) == pytest.approx(probability(np.concatenate([dark, bright])), abs=1e-3)
    if dtype is float:  # rows are read as floats, which is another kind than integers
        rows = bright.reshape(len(bright), -1)
        assert probability(rows, "--image-shape", "40x36") == pytest.approx(probability(bright), abs=1e-3)


def test_a_model_of_the_first_release_labels_and_says_that_scores_need_a_new_fit(folder):
    old = CHECKOUT / "tests" / "stored" / "radpl.radpl"
    done = radpl("predict", old, folder / "new", "--scores")
    assert (table_of(done.stdout)[0]["label"], table_of(done.stdout)[0]["probability"]) == ("0", "")
    assert "scores need a new fit" in done.stderr
    for level, message in [(0.05, "scores need a new fit"), (5, "from 0 to 1"), ("nan", "from 0 to 1")]:
        assert message in radpl("predict", old, folder / "new", "--reject", level, status=1).stderr


@pytest.mark.parametrize("flags", [(), ("--method", "radpl-kernel")])
def test_the_page_of_fit_shows_suspects_and_duplicates_only_where_there_are_any(folder, flags):
    command = ("fit", folder / "photos", "-o", folder / "m", "--report", folder / "page.html", *flags)
    assert ".png" not in radpl(*command).stdout
    assert "<img" not in (folder / "page.html").read_text()

    (folder / "photos/c0/3.png").rename(folder / "photos/c1/<i>.png")
    shutil.copy(folder / "photos/c2/25.png", folder / "photos/c2/copy.png")
    assert "c1/<i>.png  (c1; looks like c0)" in radpl(*command).stdout
    suspects, duplicates = (folder / "page.html").read_text().split("<h2>Duplicates")
    assert re.findall("<small>(.*?)</small>", suspects) == ["c1/&lt;i&gt;.png"]
    assert re.findall("<small>(.*?)</small>", duplicates) == ["c2/25.png", "c2/copy.png"]


def test_a_report_never_takes_the_place_of_another_file(folder):
    for page, message in [("m", "the model's file"), ("photos", "a folder"), ("new/0-known.png", "is no page")]:
        assert (
            message in radpl("fit", folder / "photos", "-o", folder / "m", "--report", folder / page, status=1).stderr
        )


@pytest.fixture
def evaluated(home, env):
    """The results of `radpl evaluate` with a page, and the first method's predictions as MLflow has them."""
    images, labels = stripes(12, 6, shape=(5, 5))
    images[1] = images[0]
    write_images(home / "set", images, labels)
    flags = ("--method", "radpl", "--method", "nn", "--splits", 3, "--withhold", 0.3, "--report", "page.html")
    results = evaluate("set", *flags, "--split-copies", cwd=home, env=env)
    path = store(home).download_artifacts(results[0]["run_id"], "predictions.csv", str(home))
    return results, table_of(Path(path).read_text())


def test_evaluate_logs_its_mistakes_in_mlflow(evaluated, home):
    (ours, _), rows = evaluated
    assert 0.5 < ours["auroc_mean"] <= 1 and 0.8 < ours["known_kept_mean"] <= 1

    client, run_id = store(home), ours["run_id"]
    names = {"classes.csv", "confusion.png", "mistakes.png", "predictions.csv"}
    assert {file.path for file in client.list_artifacts(run_id)} == names
    splits = [[row for row in rows if row["split"] == str(split)] for split in range(3)]
    accuracies = [np.mean([row["true_label"] == row["given_label"] for row in own]) for own in splits]
    assert accuracies == pytest.approx(ours["accuracies"])
    assert all(row["sample"].startswith(row["true_label"] + "/") for row in rows)
    assert [len({row["true_label"] for row in own}) for own in splits] == [8] * 3
    leaks = [sum(row["sample"] in ("c0/0.png", "c0/1.png") for row in own) == 1 for own in splits]
    assert client.get_run(run_id).data.metrics["duplicates_across_split_mean"] == pytest.approx(np.mean(leaks))
    assert any(leaks) and len(families(home)) == 2


@pytest.mark.slow
def test_evaluate_shows_the_mistakes_on_its_page(evaluated, home, page):
    results, rows = evaluated
    run_id = results[0]["run_id"]
    page.goto((home / "page.html").as_uri())
    best = max(results, key=lambda result: result["accuracy_mean"])
    assert page.locator("h2").first.inner_text() == "Summary"
    assert f"{100 * best['accuracy_mean']:.2f}" in page.locator("tr.best").first.inner_text()
    assert page.locator(f"a[href$='{run_id}?workflowType=machine_learning']").count() == 1
    assert page.get_by_text("24 (3 per class)").count() == 1
    by_class = page.locator("details").first.locator("tbody td:first-child").all_text_contents()
    assert by_class == sorted(by_class, key=lambda name: int(name[1:])) and len(by_class) > 10
    cards = page.locator("details").nth(1).locator("li")
    wrong = {row["sample"] for row in rows if row["true_label"] != row["given_label"]}
    assert cards.locator("img").count() == len(wrong) > 0
    assert set(cards.locator("small").all_text_contents()) == wrong
    assert not page.outside_requests


@pytest.mark.slow
def test_the_manuals_commands_serve_a_model_that_takes_files_and_rows(folder, home):
    port, env = free_port(), environment()
    start, request = (block.replace("5001", str(port)) for block in documented("serving.md"))
    Image.open(folder / "new/0-known.png").resize((72, 80)).convert("RGB").save(folder / "new.jpg", quality=95)

    def post(inputs, **params):
        body = json.dumps({"inputs": inputs, "params": params}).encode()
        try:
            address = f"http://127.0.0.1:{port}/invocations"
            with urlopen(Request(address, body, {"Content-Type": "application/json"})) as response:
                return json.load(response)["predictions"]
        except HTTPError as error:
            assert error.code == 400
            return json.load(error)["message"]

    with background("sh", "-ec", start, cwd=folder, env=env, log=folder / "log") as server:
        assert answers(server, port, "/ping"), (folder / "log").read_text()
        (answer,) = json.loads(run("sh", "-c", request, cwd=folder).stdout)["predictions"]
        assert list(answer) == ["label", "probability", "runner_up", "familiarity"] and answer["probability"] > 0.6
        files = [b64encode(path.read_bytes()).decode() for path in sorted((folder / "new").iterdir())]
        assert post(files[:3], reject=0.02) == ["c0", None, None]
        assert [each["labels"] for each in post(files[:2], reject=0.02, coverage=0.9)] == [["c0"], []]
        assert "needs 99 held-out" in post(files, coverage=0.99)
        photos = load_dataset(folder / "photos")
        assert post(photos.data.tolist()) == photos.target.tolist()
        assert re.fullmatch("cannot read the image 'input 2': it is truncated.{,80}", post([files[0], files[0][:200]]))
        assert "input 1 is not base64" in post(["new.jpg"])
        assert "40×36 pixels, but got 2" in post([[1, 2]])
    (trained,) = store(folder).search_runs([store(folder).get_experiment_by_name("trained models").experiment_id])
    assert (trained.data.params["n_train"], trained.info.status) == ("30", "FINISHED")
