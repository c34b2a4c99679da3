"""The whole model: Python, the commands and the server give the same predictions."""

import hashlib
from collections import Counter
from io import StringIO

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import Pipeline, make_pipeline

from radpl import RADPL, AutoRADPL, KernelRADPL, RadplError, load_dataset, load_model, save_model
from radpl.answers import answers
from radpl.estimators import selection
from radpl.evaluation.trial import Trial, fit_trial
from radpl.features import PCA, Pixels
from radpl.features.samples import Samples
from radpl.model import Model
from radpl.model.training import Recipe, train
from radpl.serving import ServedModel
from tests.flows.support import CHECKOUT, radpl, run
from tests.samples import stripes, subspaces, write_images


def commands_predictions(model, path):
    return pd.read_csv(StringIO(radpl("predict", model, path, "--scores").stdout)).drop(columns="sample")


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, atol=1e-4)


@pytest.mark.parametrize("flags", ["--auto --set candidates=gradients", "--features random_faces:30", "--method dpl"])
def test_all_agree_on_deep_dark_blank_and_noise_images(tmp_path, flags):
    images, labels = stripes(per_class=8)
    write_images(tmp_path / "set", images.astype(np.uint16) * 257, labels)
    noise = np.random.RandomState(0).randint(0, 65536, (40, 36))
    new = [images[0] * 257.0, images[8] * 16.0, noise, np.full((40, 36), 30000)]
    write_images(tmp_path / "new", np.array(new, np.uint16), range(4), "{index}.png")
    radpl("fit", tmp_path / "set", "-o", model := tmp_path / "m", *flags.split())

    paths, loaded, served = sorted((tmp_path / "new").iterdir()), load_model(model), ServedModel(model)
    expected = commands_predictions(model, tmp_path / "new")
    assert expected.familiarity[0] > 0.1
    assert not expected.familiarity[2:].any()
    assert_same(answers(loaded, paths), expected)
    np.testing.assert_allclose(loaded.score_samples(paths), expected.familiarity, atol=1e-4)
    one_by_one = [served.predict([path.read_bytes()], {"scores": True}) for path in paths]
    assert_same(pd.concat(one_by_one, ignore_index=True), expected)
    assert_same(commands_predictions(model, paths[1]), expected[1:2].reset_index(drop=True))


def test_assess_finds_the_blanks_that_score_samples_finds():
    model = AutoRADPL(candidates=["pixels"]).fit(*stripes())
    shrunk_noise = np.random.RandomState(0).randint(0, 256, (300, 300), np.uint8)
    images = [stripes(seed=1)[0][0], shrunk_noise]
    assert model.assess(images)[2].tolist() == model.score_samples(images).tolist()
    assert (model.assess(images)[2] == 0).tolist() == model.finds_blank(images).tolist() == [False, True]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("stages", [[], [PCA(8)], [Pixels(None)]], ids=repr)
def test_a_model_of_a_data_frame_takes_its_columns_in_any_order(tmp_path, stages):
    X, y = subspaces((20,) * 3, n_features=16)
    frame = pd.DataFrame(X).add_prefix("f")
    model = make_pipeline(*stages, KernelRADPL()) if stages else KernelRADPL()
    save_model(model.fit(frame, y), path := tmp_path / "m")
    (reordered := frame.iloc[:, ::-1]).to_csv(tmp_path / "new.csv", index=False)
    expected = answers(model, frame)
    assert expected.label.tolist() == y.tolist()
    assert_same(commands_predictions(path, tmp_path / "new.csv"), expected)
    for samples in (reordered, X):
        assert_same(answers(load_model(path), samples), expected)
        assert ServedModel(path).predict(samples).tolist() == y.tolist()
    with pytest.raises(RadplError, match="a column 'f3'"):
        ServedModel(path).predict(frame.rename(columns={"f3": "other"}))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("features", ["none", "pca:8"])
def test_a_commands_model_of_a_table_goes_by_headings_in_python_until_it_is_fitted_again(tmp_path, features):
    X, y = subspaces(n_features=16)
    frame = pd.DataFrame(X).add_prefix("f")
    frame.assign(label=y).to_csv(tmp_path / "set.csv", index=False)
    radpl("fit", "set.csv", "-o", "m", "--features", features, cwd=tmp_path)
    save_model(load_model(tmp_path / "m"), tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == (tmp_path / "m").read_bytes()
    model = load_model(tmp_path / "m")
    assert model.predict(frame.iloc[:, ::-1]).tolist() == model.predict(X).tolist() == y.tolist()
    assert Model.of(model.fit(X, y)).trained_on is None


def test_the_second_releases_model_of_a_table_goes_by_headings():
    images, labels = stripes(per_class=3)
    frame = pd.DataFrame(Pixels(3).fit_transform(images), columns=list("abcdefghi"))
    model = load_model(CHECKOUT / "tests" / "stored" / "table.radpl")
    assert isinstance(model, Pipeline)
    assert model.predict(frame.iloc[:, ::-1]).tolist() == labels.tolist()


@pytest.mark.parametrize("flags", ["--auto --set candidates=pixels", "--features pixels:8"])
def test_a_model_names_the_files_that_it_was_trained_on(tmp_path, flags):
    write_images(tmp_path / "set" / "train", *stripes())
    write_images(tmp_path / "set" / "test", *stripes(per_class=1, seed=1))
    radpl("fit", "set", "-o", "m", "--given-split", *flags.split(), cwd=tmp_path)
    trained_on = Model.of(load_model(tmp_path / "m")).trained_on
    files = {str(path.relative_to(tmp_path / "set")): path for path in (tmp_path / "set" / "train").rglob("*.png")}
    expected = {name: hashlib.sha256(path.read_bytes()).hexdigest()[:32] for name, path in files.items()}
    assert dict(zip(trained_on.names, trained_on.digests, strict=True)) == expected


@pytest.mark.parametrize("searched", [1000, 10])
def test_fit_sends_each_image_through_the_network_once_but_for_heat_maps(tmp_path, passes, monkeypatch, searched):
    monkeypatch.setenv("RADPL_CACHE", "off")
    monkeypatch.setattr(selection, "FEATURES_SEARCH_SAMPLES", searched)
    write_images(tmp_path / "set", *stripes(2, 32, (16, 16)))
    flags = ("--auto", "--set", "candidates=[embed, colours]", "--suspects", 1, "--report", "page.html", "--verbose")
    radpl("fit", "set", "-o", "m", *flags, cwd=tmp_path)
    assert "embed" in load_model(tmp_path / "m").features_
    # The page's heat maps, of 16 images in each class, need their patches and, with no cache, their features again.
    assert Counter(passes.values()) == {1: 32, 3: 32}


def test_a_tuned_trial_sends_each_image_through_the_network_once(passes, monkeypatch):
    monkeypatch.setenv("RADPL_CACHE", "off")
    images, labels = stripes(2, 6, (16, 16))
    trial = Trial("radpl-auto", {"candidates": ["embed"]}, tune={"ridge": [0.01, 0.1]})
    assert fit_trial(trial, Samples(list(images), labels)).scores
    assert Counter(passes.values()) == {1: 12}


def test_training_leaves_the_recipe_unfitted_and_hands_its_threads_to_the_stages():
    recipe = Recipe(RADPL(2, n_jobs=1), ["illumination", "pca"])
    model = train(Samples(*stripes()), recipe).model
    assert [stage.n_jobs for stage in model.stages[:2]] == [1, 1]
    assert not hasattr(recipe.classifier, "classes_")


def test_a_linear_pair_behind_a_learning_stage_is_calibrated_once(monkeypatch):
    fits, original = [], RADPL._fit_pair
    monkeypatch.setattr(RADPL, "_fit_pair", lambda *given: fits.append(1) or original(*given))
    model = train(Samples(*subspaces()), Recipe(RADPL(3, probability=True), ["whiten"])).model
    assert len(fits) == 1 + 5
    assert model.classifier.has_scores


LABELLING = """
import sys
sys.modules.update(dict.fromkeys(["h5py", "matio", "pillow_heif", "openpyxl"]))  # as if they were not installed
from radpl.serving import ServedModel
assert ServedModel("m").predict([open("set/c1/6.png", "rb").read()]).tolist() == ["c1"]
from flows.cli import run
assert run(["predict", "m", "set"]) == 0
unused = ("baselines", "evaluation", "report", "datasets.tables.samples", "datasets.arrays", "datasets.labels")
assert not [name for name in sys.modules if name.startswith(tuple(f"radpl.{each}" for each in unused))]
assert run(["predict", "m", "set.mat"]) == 1
"""


def test_labelling_imports_no_reader_that_it_does_not_use(tmp_path):
    dataset = load_dataset(write_images(tmp_path / "set", *stripes()))
    save_model(AutoRADPL(candidates=["pixels"]).fit(dataset.images, dataset.target), tmp_path / "m")
    (tmp_path / "set.mat").write_bytes(b"MATLAB 5.0")
    assert "reading MATLAB needs the package h5py" in run("python", "-c", LABELLING, cwd=tmp_path).stderr
