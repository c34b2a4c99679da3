"""Folds, the metric and the reference in the plans of experiments and studies."""

import pytest

from flows.config.plan import make_plans
from flows.config.schema import Params
from radpl import RadplError
from radpl.errors import at


def plans(study=None, **experiment):
    content = {
        "datasets": {"set": {}},
        "features": {"set": {"dataset": "set"}},
        "experiments": {"set": {"features": "set", **experiment}},
        "studies": {"own": {"kind": "recognition", "experiments": ["set"], "methods": ["nn", "dpl"], **(study or {})}},
        "run_studies": "all",
    }
    with at():
        return make_plans(Params.model_validate(content))


def test_folds_take_the_place_of_the_random_splits():
    experiment, _ = plans(folds=12, splits=3, train_per_class=5)
    assert [trial.split for trial in experiment.arms[0].trials] == list(range(12))
    assert experiment == plans(folds=12)[0]


def test_a_study_follows_its_experiment_unless_it_says_otherwise():
    settings = {"folds": 4, "metric": "macro_f1", "reference": "DPL"}
    _, study = plans(**settings)
    assert study.metric == "macro_f1"
    assert study.reference == "dpl"
    assert len(study.arms[0].trials) == 4
    _, study = plans({"metric": "accuracy", "reference": "nn", "splits": 2}, **settings)
    assert study.metric == "accuracy"
    assert study.reference == "nn"
    assert [trial.folds for trial in study.arms[0].trials] == [4, 4]


def test_a_study_of_the_training_size_draws_random_splits():
    _, study = plans({"kind": "curve", "vary": {"train_per_class": [2]}}, folds=4)
    assert study.arms[0].trials[0].folds is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reference": "svm"}, "'svm' is not among the methods; add it, or choose from: radpl, dpl"),
        ({"metric": "f1"}, "macro_f1"),
        ({"folds": 1}, "folds: Input should be greater than or equal to 2"),
        ({"folds": 3, "given_split": True}, "not both"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(RadplError, match=message):
        plans(**settings)


@pytest.mark.parametrize("method", ["radpl-auto", "radpl-anomaly"])
def test_a_crop_that_a_method_would_ignore_is_refused(method):
    with pytest.raises(RadplError, match="move `crop` to the steps"):
        plans(per_split=[{"crop": {"bottom": 4}}], methods=[method])
