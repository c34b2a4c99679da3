"""The classes' names as a prior, with a made-up network whose images and texts share a space."""

import pickle

import numpy as np
import pytest

from radpl import AutoRADPL, RadplError, load_model, save_model
from radpl.evaluation.scores import calibration_error
from radpl.features.descriptions import class_prompts
from radpl.solvers.kernel.name_prior import RIDGE, name_trust
from radpl.solvers.margins import margin_weights
from tests.made_up_reader import ANIMALS, animals
from tests.samples import stripes

pytestmark = pytest.mark.filterwarnings("ignore::radpl.CalibrationWarning")

TEST, TEST_INDICES = animals(60, 100)


def accuracy(per_class, names=ANIMALS, seeds=4, **settings):
    models = [AutoRADPL(**settings).fit(X, names[y]) for X, y in (animals(per_class, seed) for seed in range(seeds))]
    return np.mean([model.score(TEST, names[TEST_INDICES]) for model in models])


def test_right_names_help_most_with_few_labels():
    gains = [accuracy(count) - accuracy(count, descriptions=False) for count in (1, 20)]
    assert gains[0] > 0.2
    assert 0 < gains[1] < gains[0] / 2


@pytest.mark.parametrize("names", [np.roll(ANIMALS, 1), np.arange(6)])
@pytest.mark.parametrize("per_class", [1, 3])
def test_wrong_and_meaningless_names_cost_next_to_nothing(names, per_class):
    assert accuracy(per_class, names, 16) > accuracy(per_class, names, 16, descriptions=False) - 0.015


def test_descriptions_stand_in_for_labels_of_any_type():
    descriptions = {str(number): f"A {animal}." for number, animal in enumerate(ANIMALS)}
    assert accuracy(1, np.arange(6), descriptions=descriptions) == accuracy(1)


def test_two_swapped_names_lose_their_trust_and_the_others_keep_it():
    X, y = animals(4, 0)
    model = AutoRADPL().fit(X, ANIMALS[[1, 0, 2, 3, 4, 5]][y])
    assert (model.name_trust_ > 0.5).tolist() == [False, False, True, True, True, True]
    assert "names help to decide, except for 'ant', 'bee'" in model.summary()
    assert AutoRADPL(descriptions=False).fit(X, ANIMALS[y]).name_trust_ is None


def test_a_training_sample_keeps_its_label_against_trusted_names():
    X, y = animals(5, 0)
    y[0] = 1
    model = AutoRADPL().fit(X, ANIMALS[y])
    assert model.name_trust_.min() > 0.5
    assert model.predict(X).tolist() == ANIMALS[y].tolist()


def test_the_scores_stay_calibrated():
    errors, kept = [], []
    for seed in range(4):
        X, y = animals(10, seed)
        ranking, probabilities, familiarity = AutoRADPL().fit(X, ANIMALS[y]).assess(TEST)
        errors.append(calibration_error(probabilities.max(axis=1), ranking[:, 0] == TEST_INDICES))
        kept.append(np.mean(familiarity >= 0.05))
    assert np.mean(errors) < 0.06
    assert 0.9 < np.mean(kept) < 0.995


def test_left_out_penalties_are_those_of_a_regression_without_the_group():
    X, y = animals(4, 0)
    groups = np.arange(len(y)) // 2
    model = AutoRADPL().fit(X, ANIMALS[y], groups)
    data, prior, pair = model._training_data(X.values, ANIMALS[y], groups), model.name_prior_, model.pair_
    matrix, centred = pair.kernel(pair.landmarks, pair.landmarks), prior.texts.similarities(data.samples) - prior.means
    explained = matrix[:2, 2:] @ np.linalg.solve(matrix[2:, 2:] + RIDGE * np.eye(len(y) - 2), centred[2:])
    found = prior.left_out_penalties(pair, data, np.arange(len(y)))[:2]
    np.testing.assert_allclose(found, prior._penalties(centred[:2] - explained), atol=1e-6)


def test_the_margin_of_a_heat_map_includes_the_names():
    X, y = animals(2, 0)
    model, rows = AutoRADPL().fit(X, ANIMALS[y]), TEST.values[::6].astype(np.float64)
    weights = margin_weights(np.zeros(len(rows), int), len(ANIMALS))
    margins = np.vecdot(model.residuals(TEST[::6]) ** 2, weights)
    assert np.std(margins - model._margin(rows, weights).effects.sum(axis=1)) < 0.02 * margins.std()


def test_guesses_are_no_evidence_for_the_names():
    X, y = animals(6, 0)
    is_guess = np.arange(len(y)) % 6 > 0
    labels = np.where(is_guess, y, (y + 1) % 6)
    assert AutoRADPL().fit(X, ANIMALS[labels]).name_trust_.mean() > 0.5
    assert AutoRADPL().fit(X, ANIMALS[labels], is_guess=is_guess).name_trust_.max() < 0.1
    assert name_trust(np.empty((0, 3)), np.empty(0, int)).tolist() == [0, 0, 0]


@pytest.mark.parametrize("settings", [{"n_landmarks": 18}, {"robust": True}, {"n_atoms": 2}])
def test_names_help_beside_other_settings(settings):
    assert accuracy(4, seeds=2, **settings) > accuracy(4, seeds=2, descriptions=False, **settings) + 0.05


def test_names_correct_the_pseudo_labels_of_unlabelled_samples():
    (X, y), (pile, _) = animals(1, 0), animals(40, 1)
    named, plain = (AutoRADPL(descriptions=text).fit(X, ANIMALS[y], unlabelled=pile) for text in (None, False))
    assert named.pile_.weight > plain.pile_.weight
    assert np.mean(named.pile_.pair.residuals(named._scaled(TEST.values)).argmin(axis=1) == TEST_INDICES) > 0.7


def test_a_stored_model_keeps_its_names(tmp_path):
    X, y = animals(2, 0)
    model = AutoRADPL(descriptions={"ant": "an ant"}).fit(X, ANIMALS[y], unlabelled=animals(5, 1)[0])
    save_model(model, tmp_path / "model.radpl")
    for stored in (load_model(tmp_path / "model.radpl"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(stored.predict_proba(TEST), model.predict_proba(TEST))


@pytest.mark.parametrize(
    ("labels", "subjects"),
    [
        (["LivingRoom", "spider_monkey", "Red-Bell-Pepper"], ["living room", "spider monkey", "red bell pepper"]),
        (["001.Black_footed_Albatross", "2_rust"], ["black footed albatross", "rust"]),
        (["5 euro", "10 euro"], ["5 euro", "10 euro"]),
        (["7 eleven", "bakery"], ["7 eleven", "bakery"]),
        ([0, 1], ["0", "1"]),
    ],
)
def test_labels_become_words(labels, subjects):
    assert class_prompts(np.array(labels)) == [f"a photo of a {subject}." for subject in subjects]


@pytest.mark.parametrize(
    ("descriptions", "message"),
    [
        ({"cow": "a cow"}, "descriptions names the class 'cow', which has no samples"),
        ({"ant": " "}, r"descriptions\['ant'\] must be a text"),
        (["an ant"], "descriptions must give a text for each label"),
    ],
)
def test_bad_descriptions_are_named(descriptions, message):
    with pytest.raises(RadplError, match=message):
        accuracy(1, descriptions=descriptions)


def test_a_fit_on_rows_has_no_network_and_no_names():
    X, y = animals(3, 0)
    model = AutoRADPL().fit(X.values, ANIMALS[y])
    assert model.network_ is None
    assert model.name_trust_ is None


def test_descriptions_are_refused_where_nothing_reads_them(tiny_dinov2):
    images, labels = stripes(per_class=2)
    model = AutoRADPL(network=tiny_dinov2, descriptions={0: "stripes"})
    for X in (images, np.random.rand(len(labels), 5)):
        with pytest.raises(RadplError, match="a network that reads text"):
            model.fit(X, labels)
