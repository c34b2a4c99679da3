import numpy as np
import pytest

from radpl.evaluation.splits import is_withheld, split_indices
from radpl.evaluation.trial import MODEL_FILE, Trial, fit_trial
from radpl.features.samples import Samples
from radpl.model.files import model_from_bytes
from radpl.report.cells import rule_cell
from tests.samples import subspaces

X, Y = subspaces((10, 11, 20))


@pytest.mark.parametrize("method", ["radpl", "dpl"])
def test_nothing_is_learned_from_the_test_samples(method):
    trial = Trial(method, tune={"lam": [1e-5, 1e-4]}, per_split=["whiten", "lda"], train_per_class=5)
    altered = X.copy()
    altered[split_indices(Y, 5, 0, 0)[1]] += 100
    first, second = (fit_trial(trial, Samples(values, Y), keep_model=True) for values in (X, altered))
    assert first.files[MODEL_FILE] == second.files[MODEL_FILE]
    assert first.chosen.keys() == {"lam", "rule"}
    assert first.accuracy > second.accuracy


def test_a_setting_for_a_withheld_class_is_no_misspelling():
    X, y = subspaces((8,) * 4)
    (withheld,) = set(y[is_withheld(y, 1, 0, 0)])
    trial = Trial("radpl-kernel", {"class_weight": {str(withheld): 2}}, withhold=1)
    assert "auroc" in fit_trial(trial, Samples(X, y)).scores
    described = Trial("radpl-auto", {"descriptions": {"a": "an ant", 7: "a bee"}})
    assert described.without_classes(np.array(["7"])).settings == {"descriptions": {"a": "an ant"}}


def test_the_kept_model_has_the_reported_accuracy():
    noisy, labels = subspaces((20,) * 4, noise=1.5)
    result = fit_trial(Trial("radpl", split=3), Samples(noisy, labels), keep_model=True)
    test = split_indices(labels, 0.5, 0, 3)[1]
    assert model_from_bytes(result.files[MODEL_FILE]).score(noisy[test], labels[test]) == result.accuracy < 1


def test_balanced_accuracy_and_macro_f1_count_every_class_alike():
    result = fit_trial(Trial("sklearn.dummy.DummyClassifier"), Samples(X, Y))
    assert result.accuracy == 0.5
    assert result.balanced_accuracy == pytest.approx(1 / 3)
    assert result.macro_f1 == pytest.approx(2 / 9)


@pytest.mark.parametrize(
    ("method", "settings", "cell"),
    [
        ("radpl", {"rule": 0.25}, "0.25"),
        ("radpl", {"alpha": 4e-3}, "Eq. 24"),
        ("dpl", {}, "Eq. 24"),
        ("nn", {}, ""),
    ],
)
def test_a_result_names_the_rule_that_ran(method, settings, cell):
    assert rule_cell([fit_trial(Trial(method, settings), Samples(*subspaces())).chosen]) == cell


def test_rules_that_differ_between_splits_are_given_as_a_range():
    assert rule_cell([{"rule": 0.5}, {}, {"rule": 0.0}]) == "0 to 0.5"
