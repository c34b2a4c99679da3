"""`radpl predict`: its labels, scores and page, and their agreement with a served model."""

import json
import re
from base64 import b64encode
from functools import partial
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import numpy as np
import pandas as pd
import pytest
import scipy.io
from PIL import Image

from flows._utils.processes import wait_until_up
from radpl import RadplError, load_dataset
from radpl.report import predictions
from radpl.serving import ServedModel
from tests.flows.support import (
    CHECKOUT,
    background,
    documented,
    environment,
    free_port,
    predicted,
    radpl,
    run,
    store,
    table_of,
)
from tests.samples import stripes, subspaces, textures, write_images

PIXELS = ("--auto", "--set", "candidates=pixels")


@pytest.mark.parametrize(
    ("features", "run_predict"),
    [
        ("pixels:16x12", radpl),
        ("illumination,random-faces:60", partial(run, "radpl")),  # a new process has to draw the same matrix
        ("pyramid:12:levels=2,pca", radpl),
        ("conv,whiten", radpl),
        ("pixels:8:colour=true,lda", radpl),
    ],
)
def test_fit_then_predict(tmp_path, features, run_predict):
    write_images(tmp_path / "train", *stripes(), name="={label}/{index}.png")
    write_images(tmp_path / "new", *stripes(per_class=1, seed=1), name="{index}.JPG")
    radpl("fit", tmp_path / "train", "-o", tmp_path / "model.radpl", "--features", features)
    output = run_predict("predict", "model.radpl", "new", "new/1.JPG", cwd=tmp_path).stdout
    assert output.splitlines() == ["sample,label", *(f"new/{index}.JPG,'={index}" for index in (0, 1, 2, 1))]


def test_a_model_of_the_first_release_labels_and_says_that_scores_need_a_new_fit(folder):
    old = CHECKOUT / "tests" / "stored" / "radpl.radpl"
    done = radpl("predict", old, folder / "new", "--scores")
    assert table_of(done.stdout)[0]["label"] == "0"
    assert table_of(done.stdout)[0]["probability"] == ""
    assert "scores need a new fit" in done.stderr
    for level, message in [(0.05, "scores need a new fit"), (5, "from 0 to 1"), ("nan", "from 0 to 1")]:
        assert message in radpl("predict", old, folder / "new", "--reject", level, status=1).stderr


def test_a_model_of_matlab_pixels_labels_image_files_and_a_single_row(tmp_path):
    images, y = stripes()
    rows = images.mT.reshape(len(images), -1)
    scipy.io.savemat(tmp_path / "set.mat", {"fea": rows, "gnd": y})
    scipy.io.savemat(tmp_path / "one.mat", {"query": rows[-1:]})
    radpl("fit", tmp_path / "set.mat", "-o", tmp_path / "model.radpl", "--image-shape", "40x36")
    write_images(tmp_path / "images", images, y)
    assert predicted("model.radpl", "images", "one.mat", cwd=tmp_path) == [*map(str, y), "2"]


def test_a_tables_columns_are_matched_by_heading(tmp_path):
    X, y = subspaces(n_features=8)
    frame = pd.DataFrame(X, columns=list("abcdefgh")).assign(label=y)
    frame.to_csv(tmp_path / "set.csv")
    frame.iloc[:, ::-1].to_csv(tmp_path / "reversed.csv", sep=";", decimal=",", index=False)
    frame.rename(columns={"c": "x"}).to_csv(tmp_path / "renamed.csv")
    radpl("fit", tmp_path / "set.csv", "-o", tmp_path / "model.radpl")
    assert predicted(tmp_path / "model.radpl", tmp_path / "reversed.csv") == list(map(str, y))
    assert "a column 'c'" in radpl("predict", tmp_path / "model.radpl", tmp_path / "renamed.csv", status=1).stderr


@pytest.mark.parametrize("flags", [(), ("--method", "dpl"), ("--auto", "--set", "candidates=pixels")])
def test_predict_gives_scores_and_rejects_what_it_does_not_know(folder, flags):
    radpl("fit", folder / "photos", "-o", folder / "m", *flags)
    plain, scored = (
        table_of(radpl("predict", folder / "m", folder / "new", *more).stdout) for more in ((), ["--scores"])
    )
    assert list(scored[0]) == ["sample", "label", "probability", "runner_up", "familiarity"]
    assert [row["label"] for row in scored] == [row["label"] for row in plain]
    assert float(scored[0]["probability"]) > 0.9
    assert scored[0]["runner_up"] in ("c1", "c2")
    done = radpl("predict", folder / "m", folder / "new", "--reject", 0.02)
    assert [list(row.values())[1:] for row in table_of(done.stdout)] == [["c0"], [""], [""], [""]]
    assert "Rejected 3 of 4" in done.stderr


def test_predict_refuses_rows_of_another_length(tmp_path):
    X, y = subspaces()
    np.savez(tmp_path / "set.npz", X=X, y=y)
    radpl("fit", tmp_path / "set.npz", "-o", tmp_path / "model.radpl")
    np.savetxt(tmp_path / "narrow.csv", X[:, :5], delimiter=",")
    assert (
        f"have 5 values, but the model takes rows of {X.shape[1]}"
        in radpl("predict", tmp_path / "model.radpl", tmp_path / "narrow.csv", status=1).stderr
    )


def test_predict_names_every_file_that_it_skips(tmp_path):
    radpl("fit", write_images(tmp_path / "set", *stripes()), "-o", tmp_path / "m")
    (tmp_path / "set/c0/0.png").write_bytes(b"")
    (tmp_path / "set/film.mov").write_bytes(b"\1")
    done = radpl("predict", "m", "set", "--skip-bad", cwd=tmp_path)
    assert len(table_of(done.stdout)) == 17
    assert "skipped c0/0.png (damaged images)" in done.stderr
    assert "skipped film.mov (non-images)" in done.stderr


@pytest.mark.parametrize(("dtype", "white"), [(np.uint16, 4095), (float, 4095), (float, 1)])
def test_a_file_of_arrays_takes_the_scale_of_training_where_its_reader_sees_none(tmp_path, dtype, white):
    images, labels = stripes(per_class=10)
    bright = (images / 255 * white).astype(dtype)
    np.savez(tmp_path / "set.npz", X=bright, y=labels)
    # Centred, as a linear stage gives the same predictions on every scale.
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


def test_a_name_keeps_its_control_characters(here):
    name = "odd/a\r\x1b[31m.png"
    write_images(here, textures(seed=3)[0][:1], [0], name=name)
    assert f'\n"{name}",' in radpl("predict", "m.radpl", "odd").stdout
    assert f'\n"{name}",' in radpl("suggest", "odd", "--model", "m.radpl").stdout


def test_sets_of_labels_agree_between_the_command_and_a_served_model(here):
    Path("labelled/c0/0.png").rename("labelled/c1/0.png")  # a mistake, so that the sets have to grow
    radpl("fit", "labelled", "-o", "m.radpl", *PIXELS)
    printed = radpl("predict", "m.radpl", "pile", "--coverage", 0.96)
    rows = table_of(printed.stdout)
    assert list(rows[0]) == ["sample", "label", "labels"]
    assert "an estimate" in printed.stderr
    served, files = ServedModel("m.radpl"), [Path(row["sample"]).read_bytes() for row in rows]
    sets = served.predict(files, {"coverage": 0.96}).labels
    assert list(sets) == [row["labels"].split("|") for row in rows]
    assert max(map(len, sets)) > 1
    assert "needs 99 held-out" in radpl("predict", "m.radpl", "pile", "--coverage", 0.99).stderr
    with pytest.raises(RadplError, match="needs 99 held-out"):
        served.predict(files, {"coverage": 0.99})


def page_sections(path):
    """Return each section's HTML by its heading."""
    return dict(re.findall(r"<h2 .*?>(.*?)</h2>(.*?</ul>)", Path(path).read_text(), re.DOTALL))


def shown_in(section):
    return re.findall("<small>(.*?)</small>", section)


@pytest.mark.slow
def test_the_page_opens_a_thumbnail_by_keyboard_and_fits_a_phone(here, page):
    radpl("predict", "m.radpl", "pile", "--reject", 0.001, "--report", "page.html")
    page.set_viewport_size({"width": 360, "height": 800})
    page.goto((here / "page.html").as_uri())
    assert page.locator("h2").first.inner_text().startswith("Rejected")
    assert page.locator(".warning").count() == 0
    for thumbnail in (page.locator(".images > .zoom").first, page.locator(".sources .zoom").first):
        thumbnail.press("Enter")
        assert thumbnail.get_attribute("title") in page.locator("dialog").inner_text()
        assert page.locator("#enlarged-image > *").bounding_box()["width"] > 2 * thumbnail.bounding_box()["width"]
        page.keyboard.press("Escape")
        assert not page.locator("dialog").is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert not page.outside_requests


def test_the_page_puts_the_doubtful_predictions_of_all_classes_first(here, monkeypatch):
    monkeypatch.setattr("flows.cli.predict.BATCH_SIZE", 7)
    monkeypatch.setattr(predictions, "DOUBTFUL_FAMILIARITY", 0.5)
    monkeypatch.setattr(predictions, "MAX_DOUBTFUL", 8)
    rows = table_of(radpl("predict", "m.radpl", "pile", "--scores", "--report", "page.html").stdout)
    doubtful = [row for row in rows if float(row["probability"]) < 0.8 or float(row["familiarity"]) < 0.5]
    probabilities = {row["sample"]: row["probability"] for row in doubtful}
    heading, section = next(iter(page_sections("page.html").items()))
    assert len({row["label"] for row in doubtful}) > 1
    assert heading == f"Doubtful predictions ({len(doubtful)})"
    assert [probabilities[name] for name in shown_in(section)] == sorted(probabilities.values())[:8]


def test_the_page_shows_each_classs_least_confident_beside_its_training_images(here, monkeypatch):
    monkeypatch.setattr("flows.cli.predict.BATCH_SIZE", 7)
    monkeypatch.setattr(predictions, "DOUBTFUL_PROBABILITY", 0)
    monkeypatch.setattr(predictions, "DOUBTFUL_FAMILIARITY", 0)
    monkeypatch.setattr(predictions, "MAX_CONFIDENT", 18)
    Path("labelled").rename("moved")
    flags = ("predict", "m.radpl", "pile", "--scores", "--report", "page.html")
    assert "--training-images" in radpl(*flags).stderr
    rows = table_of(radpl(*flags, "--training-images", "moved").stdout)
    for label, section in zip(["c0", "c1", "c2"], page_sections("page.html").values(), strict=True):
        probabilities = {row["sample"]: row["probability"] for row in rows if row["label"] == label}
        assert [probabilities[name] for name in shown_in(section)] == sorted(probabilities.values())[:6]
        assert set(re.findall(r'title="(c\d)/', section)) == {label}


def test_the_page_of_a_model_of_rows_names_the_training_samples(table, tmp_path):
    radpl("fit", table, "-o", "m", "--method", "radpl-kernel", cwd=tmp_path)
    radpl("predict", "m", table, "--coverage", 0.8, "--report", "page.html", cwd=tmp_path)
    text = (tmp_path / "page.html").read_text()
    assert re.search(r"<figcaption>\d+% sample \d+", text)
    assert "Possible labels: " in text
    assert "<img" not in text


@pytest.mark.slow
def test_the_manuals_commands_serve_a_model_that_takes_files_and_rows(folder, home):
    port, env = free_port(), environment()
    start, request = (block.replace("5001", str(port)) for block in documented("serving.md")[-2:])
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
        assert wait_until_up(server, port, "/ping"), (folder / "log").read_text()
        (prediction,) = json.loads(run("sh", "-c", request, cwd=folder).stdout)["predictions"]
        assert list(prediction) == ["label", "probability", "runner_up", "familiarity"]
        assert prediction["probability"] > 0.6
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
    assert trained.data.params["n_train"] == "30"
    assert trained.info.status == "FINISHED"
