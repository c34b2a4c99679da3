import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score

from radpl import AutoRADPL, KernelRADPL, RadplError, load_model, save_model
from radpl.estimators import selection
from radpl.evaluation.splits import split_indices
from radpl.evaluation.trial import MODEL_FILE, Trial, fit_trial
from radpl.features import Candidates, Embedding, sets
from radpl.features.networks.efficientnet import EfficientNet
from radpl.features.samples import Samples
from radpl.model.files import model_from_bytes
from radpl.model.training import Recipe, train
from tests.samples import stripes, subspaces

PLAIN = ["gradients", "colours"]
LITE = "efficientnet-lite0"


def tinted(per_class, seed=0):
    """Six classes: three directions of stripes, in two tints of one brightness. Neither alone tells the class."""
    images, directions = stripes(3, 2 * per_class, (24, 24), seed)
    tints = np.arange(len(images)) % 2
    colours = np.array([[1.25, 0.9, 0.86], [0.75, 1.1, 1.14]])[tints]
    return (images[..., None] * colours[:, None, None]).clip(0, 255).astype(np.uint8), 2 * directions + tints


def test_it_mixes_shape_and_colour_where_it_takes_both():
    model = AutoRADPL(candidates=PLAIN, random_state=0).fit(*tinted(8))
    assert model.features_.keys() == set(PLAIN)
    assert sum(model.features_.values()) == pytest.approx(1)
    assert model.candidate_accuracies()["gradients"] < 0.8
    assert model.score(*tinted(4, seed=1)) == 1
    assert "ImageNet" not in model.summary()


@pytest.mark.filterwarnings("ignore:.*channels first")
def test_every_candidate_is_reported_and_images_may_be_of_any_kind():
    images, labels = stripes(per_class=4)
    mixed = [np.dstack([image] * 3)[: 30 + index] if index % 2 else image for index, image in enumerate(images)]
    model = AutoRADPL(random_state=0).fit(pd.Series(mixed, index=range(12, 0, -1)), list(map(str, labels)))
    for name, accuracy in model.candidate_accuracies().items():
        assert f"{name:12}  {accuracy:6.1%}" in model.summary()
    assert list(model.candidate_accuracies()) == sets.SETS
    new, _ = stripes(per_class=1, seed=1)
    for form in (new, list(new), new / 255):
        assert model.predict(form).tolist() == ["0", "1", "2"]


def test_one_image_a_class_falls_back_on_the_network():
    model = AutoRADPL().fit(*stripes(per_class=1))
    assert model.features_ == {"embed": 1}
    assert model.score(*stripes(per_class=2, seed=1)) == 1
    assert "took the defaults" in model.summary()
    assert "trained on ImageNet" in model.summary()


def test_a_saved_model_computes_only_what_it_chose(tmp_path, monkeypatch):
    images, labels = stripes()
    model = AutoRADPL(candidates=["gradients", "colours", "embed"]).fit(images, labels)
    assert model.features_ == {"gradients": 1}
    save_model(model, tmp_path / "model.radpl")
    monkeypatch.setenv("RADPL_CACHE", "off")
    monkeypatch.setitem(sets.PLAIN_SETS, "colours", None)
    monkeypatch.setattr(EfficientNet, "extractor", None)
    loaded = load_model(tmp_path / "model.radpl")
    np.testing.assert_allclose(loaded.decision_function(images), model.decision_function(images), atol=1e-9)
    np.testing.assert_array_equal(loaded.predict(images.reshape(len(images), -1)), labels)


def test_on_rows_it_is_the_kernel_model_even_after_a_fit_on_images():
    X, y = subspaces(noise=1)
    model = AutoRADPL(candidates=PLAIN, random_state=0).fit(*stripes()).fit(X, y)
    np.testing.assert_array_equal(model.residuals(X), KernelRADPL(random_state=0).fit(X, y).residuals(X))
    with pytest.raises(RadplError, match="fitted on rows of 30 values"):
        model.predict(stripes()[0])


def test_a_large_set_is_chosen_on_in_part_and_learned_whole(monkeypatch):
    monkeypatch.setattr(selection, "FEATURES_SEARCH_SAMPLES", 10)
    images, labels = stripes(2, 45, (16, 16))
    model = AutoRADPL(candidates=["pixels"], whitening=0, gamma=1, random_state=0).fit(images, labels)
    rows = Candidates(["pixels"]).fit_transform(images)
    assert model.n_judged_ == 60
    expected = KernelRADPL(whitening=0, gamma=1).fit(rows, labels).residuals(rows)
    np.testing.assert_allclose(model.residuals(images), expected, atol=1e-4)


def test_a_trial_on_stored_candidates_gives_the_model_of_its_training_images_alone():
    images, labels = tinted(6)
    stage, trial = Candidates(PLAIN).fit(images), Trial("radpl-auto", train_per_class=4)
    seen, test = split_indices(labels, 4, 0, 0)
    rows, altered = stage.transform(images), stage.transform(images)
    altered[test] = altered[test[::-1]]
    first, second = (fit_trial(trial, Samples(X, labels, None, stage), keep_model=True) for X in (rows, altered))
    assert first.files == second.files
    assert first.accuracy > second.accuracy
    direct = AutoRADPL(candidates=PLAIN, random_state=0).fit(images[seen], labels[seen])
    assert first.chosen == direct.best_params_
    assert first.candidates == direct.candidate_accuracies()
    stored = model_from_bytes(first.files[MODEL_FILE])
    np.testing.assert_allclose(stored.residuals(images[test]), direct.residuals(images[test]), atol=1e-3)


def test_it_goes_through_cross_validation_and_tuning():
    images, labels = tinted(6)
    model = AutoRADPL(candidates=PLAIN)
    assert cross_val_score(model, list(images), labels, cv=2).tolist() == [1, 1]
    # Either set alone confuses classes. The one right value stands in the middle, where no lazy tuner looks.
    grid = {"candidates": [["gradients"], PLAIN, ["colours"]]}
    training = train(Samples(list(images), labels), Recipe(model, tune=grid))
    assert training.tuned == {"candidates": PLAIN}
    assert training.model.score(*tinted(4, seed=1)) == 1


def test_each_set_has_its_width_and_the_first_is_the_embedding():
    images = [np.zeros((1, 1), np.uint8), tinted(1)[0][0], stripes(shape=(300, 500))[0][0]]
    for name, width in sets.set_widths(sets.SETS, EfficientNet()).items():
        features = Candidates([name], network=LITE).fit_transform(images)
        assert features.shape == (3, width)
        assert np.isfinite(features).all()
    np.testing.assert_allclose(
        Candidates(network=LITE).fit_transform(images)[:, :1280], Embedding(LITE).fit_transform(images), atol=1e-4
    )


@pytest.mark.parametrize(
    ("settings", "images", "message"),
    [
        ({"candidates": ["colors"]}, np.ones((4, 5, 5)), "did you mean 'colours'"),
        ({"candidates": []}, np.ones((4, 5, 5)), "give a list of sets"),
        ({}, np.ones((3, 5, 5)), "3 images, but 4 labels"),
        ({}, np.ones((4, 5, 5, 7)), r"not \(5, 5, 7\)"),
        ({}, np.full((4, 5, 5), np.nan), "NaN"),
    ],
)
def test_bad_input_is_named(settings, images, message):
    with pytest.raises(RadplError, match=message):
        AutoRADPL(**settings).fit(images, [0, 0, 1, 1])
