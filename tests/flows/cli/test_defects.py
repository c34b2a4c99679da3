"""The commands with a detector of defects."""

import json
import re
import shutil

import pytest
from starlette.testclient import TestClient

from flows.serving.app import create_app
from flows.serving.live_model import LiveModel
from flows.serving.sources import ModelFile
from radpl import AnomalyDetector, load_model, save_model
from tests.flows.support import all_runs, evaluate, predicted, radpl, table_of
from tests.samples import parts, write_images, write_mvtec

pytestmark = pytest.mark.filterwarnings("ignore::radpl.CalibrationWarning")


@pytest.fixture
def mvtec(tmp_path):
    return write_mvtec(tmp_path / "widget")


@pytest.fixture
def small(tiny_dinov2):
    return ["--network", tiny_dinov2, "--set", "n_patches=24"]


@pytest.fixture
def model(tmp_path):
    return tmp_path / "model.radpl"


def test_mvtecs_folders_are_fitted_and_scored_as_they_are(mvtec, small, model):
    printed = radpl("fit", mvtec, "--anomaly", "--false-alarms", 0.1, "-o", model, *small)
    assert "from 6 good images, with tiny" in printed.stdout
    assert "On the set's own test part:\nAUROC: 100.0% on 9 images" in printed.stdout
    assert "warning: 6 good images are too few for a false-alarm rate of 10%" in printed.stderr
    assert load_model(model).false_alarms == 0.1

    printed = radpl("score", model, mvtec, "--json")
    figures = json.loads(printed.stdout)
    assert figures["auroc"] == figures["defects_found"] == 1
    assert figures["n_good"] == 3
    assert figures["anomalous_by_class"]["stain"] == 1
    assert "6 images were left out, since the model was trained on them" in printed.stderr
    assert "Defects found: 100.0%, or 3 of 3" in radpl("score", model, *mvtec.glob("test/[gs]*")).stdout
    assert "AUROC: unknown" in radpl("score", model, mvtec / "test/good").stdout
    assert "trained on all of them" in radpl("score", model, mvtec / "train", status=1).stderr
    assert "unclear which images are good" in radpl("score", model, mvtec / "test/blot", status=1).stderr


def test_a_detector_saved_from_python_gives_labels_scores_and_a_page(mvtec, tiny_dinov2, model, tmp_path):
    save_model(AnomalyDetector(0.1, network=tiny_dinov2, n_patches=24).fit(parts(12, 7)), model)
    page, new = tmp_path / "page.html", mvtec / "test"
    rows = table_of(radpl("predict", model, new, "--scores", "--report", page).stdout)
    assert list(rows[0]) == ["sample", "label", "anomaly_score", "familiarity"]
    assert {row["label"] for row in rows if "good" not in row["sample"].split("/")} == {"anomalous"}
    assert predicted(model, mvtec / "test") == [row["label"] for row in rows]
    assert page.read_text().count('title="Heat map of') == 9
    for flag in ("--reject", "--coverage"):
        assert "neither reject nor coverage" in radpl("predict", model, new, flag, 0.5, status=1).stderr
    assert "a detector of defects" in radpl("suggest", new, "--model", model, status=1).stderr
    refusal = radpl("export", model, tmp_path / "model.onnx", status=1).stderr
    assert "AnomalyDetector (the method radpl-anomaly) cannot be exported" in refusal


def test_a_served_detector_gives_labels_and_scores(mvtec, small, model):
    radpl("fit", mvtec, "--anomaly", "-o", model, *small)
    client = TestClient(create_app(LiveModel(ModelFile(model))), base_url="http://127.0.0.1")
    good, defective = ((mvtec / name / "000.png").read_bytes() for name in ("train/good", "test/blot"))
    assert client.post("/predict", content=good).json() == [{"label": "normal"}]
    (prediction,) = client.post("/predict?scores=true", content=defective).json()
    assert prediction["label"] == "anomalous"
    assert prediction["anomaly_score"] > 1
    assert "neither reject nor coverage" in client.post("/predict?reject=0.1", content=good).json()["message"]
    home, docs = client.get("/").text, client.get("/docs").text
    assert "anomalous, normal" in home
    assert "set for 5% false alarms" in home
    assert "6 good images are too few" in home
    assert "class" not in re.sub(r"<[^>]*>", "", home + docs)
    names = set(re.findall(r"<dt><code>(\w+)", docs))
    assert {"scores", "anomaly_score", "familiarity"} <= names
    assert names.isdisjoint({"reject", "coverage", "probability", "runner_up", "labels"})


def test_defective_images_and_a_crop_are_kept_by_the_model(mvtec, small, model):
    flags = ["--defective", mvtec / "test/blot", "--crop", "left=14"]
    printed = radpl("fit", mvtec / "train/good", "--anomaly", "-o", model, *flags, *small)
    assert "6 good images and 3 defective" in printed.stdout
    assert "3 of the 3 defective images are found" in printed.stdout
    assert predicted(model, mvtec / "test/stain") == ["anomalous"] * 3
    (heat,) = load_model(model).heat_maps(parts(1, has_defect=True))
    assert heat[:, :14].max() == 0 < heat[21, 63]


def test_a_defect_among_the_good_images_is_pointed_out(mvtec, small, model, tmp_path):
    shutil.copy(mvtec / "test/blot/000.png", mvtec / "train/good/slip.png")
    printed = radpl("fit", mvtec / "train", "--method", "anomaly", "-o", model, "--report", tmp_path / "a.html", *small)
    assert "take out any that has a defect:\n  good/slip.png\n" in printed.stdout
    page = (tmp_path / "a.html").read_text()
    assert page.index("slip.png") < page.index("000.png")


def test_a_models_guesses_are_not_learned_from(mvtec, small, model, tmp_path):
    radpl("fit", mvtec, "--anomaly", "-o", model, *small)
    radpl("predict", model, mvtec / "test", "--sort-into", tmp_path / "sorted")
    printed = radpl("fit", mvtec / "train", tmp_path / "sorted", "--anomaly", "-o", model, *small)
    assert "from 6 good images," in printed.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--false-alarms", 5], "--false-alarms is a share above 0 and below 1"),
        (["--auto"], "cannot go with --auto"),
        (["--method", "svm"], "cannot go with --method svm"),
        (["--tune"], "cannot be tuned"),
        (["--features", "pixels:8"], "extracts its own features; leave out pixels"),
        (["--unlabelled", "."], "cannot learn from --unlabelled"),
    ],
)
def test_flags_that_do_not_suit_a_detector_are_refused(mvtec, small, model, flags, message):
    assert message in radpl("fit", mvtec, "--anomaly", "-o", model, *small, *flags, cwd=mvtec, status=1).stderr


def test_defective_images_alone_are_refused(tmp_path, small, model):
    write_images(tmp_path, parts(2), ["defective"] * 2, "{label}/{index}.png")
    assert "no good images" in radpl("fit", tmp_path / "defective", "--anomaly", "-o", model, *small, status=1).stderr


@pytest.mark.slow
def test_an_evaluation_logs_the_auroc(mvtec, small, home, env):
    flags = ["--method", "radpl-anomaly", "--method", "nn", "--train-per-class", 1, "--splits", 2, *small]
    detector, other = evaluate(mvtec, *flags, "--report", home / "page.html", cwd=home, env=env)
    assert detector["auroc_mean"] == 1
    assert "auroc_mean" not in other
    assert [run.data.metrics["auroc"] for run in all_runs(home) if "auroc" in run.data.metrics] == [1, 1]
    assert "False alarms" in (home / "page.html").read_text()
