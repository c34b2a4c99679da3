"""A model's guesses may train, but nothing is measured on them."""

import numpy as np
import pytest
from sklearn.svm import LinearSVC

from radpl import RADPL, AutoRADPL, KernelRADPL, RadplError
from radpl.datasets import Dataset
from radpl.evaluation.correctness import Correctness
from radpl.evaluation.findings import Findings
from radpl.evaluation.suspects import Suspects
from radpl.model.training import Recipe, train_on
from tests.samples import blobs

X, Y = blobs(90, 20, spread=1.0)
IS_GUESS = np.arange(len(Y)) % 9 > 0
KERNEL = KernelRADPL(random_state=0)
RECIPES = {
    "kernel": Recipe(KERNEL),
    "auto": Recipe(AutoRADPL(random_state=0)),
    "robust": Recipe(KernelRADPL(robust=True, random_state=0)),
    "linear": Recipe(RADPL(3, probability=True, random_state=0)),
    "after a stage": Recipe(KERNEL, ["lda"]),
    "without scores": Recipe(LinearSVC(C=100, random_state=0)),
}


def table(labels, is_guess=IS_GUESS):
    return Dataset(labels, list(map(str, range(len(labels)))), matrix=X, is_guess=is_guess)


def with_own_guesses(labels):
    first = KernelRADPL(random_state=0).fit(X[~IS_GUESS], labels[~IS_GUESS])
    return table(np.where(IS_GUESS, first.predict(X), labels))


@pytest.fixture(scope="module")
def meaningless():
    return with_own_guesses(np.random.RandomState(0).permutation(Y))


@pytest.mark.parametrize("recipe", RECIPES.values(), ids=RECIPES)
def test_guesses_do_not_make_meaningless_labels_look_learned(meaningless, recipe):
    findings = Findings.of(train_on(meaningless, recipe))
    assert findings.accuracy.n_samples == 30
    assert findings.is_near_chance


def test_guesses_do_not_make_the_scores_sure(meaningless):
    model, new = train_on(meaningless, Recipe(KERNEL)).model, blobs(50, 20, spread=1.0, seed=1)[0]
    assert model.predict_proba(new).max(axis=1).mean() < 0.55
    assert model.predict_set(new, 0.9).mean() > 0.8


def test_correct_labels_keep_their_accuracy_and_the_lines_say_whose_they_are():
    findings = Findings.of(train_on(with_own_guesses(Y), Recipe(KERNEL)))
    assert findings.accuracy.accuracy > 0.85
    assert "240 of 270 labels are a model's guesses" in findings.lines()[-2]
    assert "on the 30 training samples that a person labelled" in findings.lines()[-1]
    assert "a person labelled" in str(findings.measurement)
    assert "on 30 training samples that a person labelled" in findings.training.chooser.summary()


def test_the_harm_of_a_worse_models_guesses_shows():
    assert Findings.of(train_on(table(np.where(IS_GUESS, (Y + 1) % 3, Y)), Recipe(KERNEL))).is_near_chance


def test_guesses_do_not_outvote_a_persons_labels_in_screening():
    model = train_on(table(np.where(IS_GUESS, (Y + 1) % 3, Y)), RECIPES["robust"]).model
    assert np.mean(model.classifier.training_classes_[~IS_GUESS] == Y[~IS_GUESS]) > 0.9


def test_a_class_may_have_guesses_alone():
    findings = Findings.of(train_on(table(Y, IS_GUESS | (Y == 0)), Recipe(KERNEL)))
    assert findings.accuracy.n_samples == 20


@pytest.mark.parametrize("n_given", [0, 5])
@pytest.mark.parametrize("name", ["auto", "linear", "without scores"])
def test_too_few_labels_from_a_person_measure_nothing(name, n_given):
    is_guess = np.ones(len(Y), bool)
    is_guess[np.flatnonzero(~IS_GUESS)[::6][:n_given]] = False
    findings = Findings.of(train_on(table(Y, is_guess), RECIPES[name]))
    assert findings.measurement is None
    assert "unknown" in findings.lines()[-1]
    if name == "auto":
        assert findings.training.chooser.loo_accuracy_ is None
        assert "a model's guesses" in findings.training.chooser.score_caveats()[0]


def test_a_model_is_scored_on_a_persons_labels_alone():
    model = train_on(table(Y, None), Recipe(KERNEL)).model
    correctness = Correctness.of(model, X, table(np.where(IS_GUESS, Y, (Y + 1) % 3)).as_training_set)
    assert "0.0% on 30 samples that a person labelled" in correctness.summary()
    with pytest.raises(RadplError, match="all of its labels are a model's guesses"):
        Correctness.of(model, X, table(Y, np.ones(len(Y), bool)).as_training_set)


def test_tuning_goes_by_a_persons_labels_alone():
    recipe = Recipe(RADPL(3, random_state=0), tune={"alpha": [1e-4, 1e-2, 1.0]})
    by_people = train_on(table(Y).subset(np.flatnonzero(~IS_GUESS)), recipe).tuned
    for guesses in (Y, (Y + 1) % 3):
        assert train_on(table(np.where(IS_GUESS, guesses, Y)), recipe).tuned == by_people


@pytest.mark.parametrize("name", ["kernel", "linear"])
def test_wrong_guesses_do_not_make_a_persons_labels_suspect(name):
    training = train_on(table(np.where(IS_GUESS, (Y + 1) % 3, Y)), RECIPES[name])
    assert np.sum(~IS_GUESS[Suspects.of(training, None).wrong_rows()]) <= 2


def test_the_robust_linear_method_refuses_guesses():
    with pytest.raises(RadplError, match="overrule a person's labels"):
        train_on(table(Y), Recipe(RADPL(3, robust=True)))
