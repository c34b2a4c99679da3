"""The table of predictions for models and DataFrames that were made in Python."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from radpl import KernelRADPL, RadplError
from radpl.answers import answers
from radpl.storage.training_set import column_order

TABLE = pd.DataFrame(np.random.RandomState(0).randn(30, 3), columns=["r", "R", "depth"])
LABELS = np.where(TABLE["r"] > TABLE["R"], "in", "out")


@pytest.mark.parametrize(
    "model",
    [
        KernelRADPL(),
        Pipeline([("off", "passthrough"), ("scale", StandardScaler()), ("none", None), ("pair", KernelRADPL())]),
        make_pipeline(make_pipeline("passthrough", StandardScaler()), make_pipeline(KernelRADPL())),
        make_pipeline(make_column_transformer((StandardScaler(), ["r", "R"])), KernelRADPL()),
    ],
)
def test_any_pipeline_answers_as_it_predicts_whatever_the_order_of_the_columns(model):
    expected = model.fit(TABLE, LABELS).predict(TABLE)
    assert answers(model, TABLE[["R", "r", "depth"]]).label.tolist() == expected.tolist()


@pytest.mark.parametrize("level", [5, -0.1, float("nan")])
def test_a_level_of_rejection_is_from_zero_to_one(level):
    with pytest.raises(RadplError, match="reject is a familiarity from 0 to 1"):
        answers(KernelRADPL().fit(TABLE, LABELS), TABLE, reject=level)


def test_case_is_ignored_only_where_it_tells_no_headings_apart():
    assert column_order(["DEPTH", "R", "r"], ["r", "R", "depth"]) == [2, 1, 0]
    assert column_order(["R", "r"], ["r"]) == [1]
    with pytest.raises(RadplError, match="a column 'R'"):
        column_order(["r", "depth"], ["r", "R", "depth"])


def test_one_column_does_not_stand_in_for_two_of_its_heading():
    with pytest.raises(RadplError, match="several columns 'r'"):
        column_order(["depth", "r"], ["r", "r", "depth"])
