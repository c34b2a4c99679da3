"""The JSON that both servers take."""

import json

import numpy as np
import pandas as pd
import pytest

from radpl import RADPL, RadplError, save_model
from radpl.serving import ServedModel
from radpl.serving.request import read_json
from tests.samples import subspaces

SECRET = "the client's own words"


def nested(depth):
    return "[" * depth + json.dumps(SECRET) + "]" * depth


@pytest.fixture(scope="module")
def table_model(tmp_path_factory):
    X, y = subspaces((10, 10, 10))
    table, path = pd.DataFrame(X).add_prefix("f"), tmp_path_factory.mktemp("model") / "m.radpl"
    save_model(RADPL(probability=True).fit(table, y), path)
    return ServedModel(str(path)), table, y


@pytest.mark.parametrize(
    "form",
    [
        lambda table: table.to_numpy().tolist(),
        lambda table: {"inputs": table.to_numpy().tolist(), "params": None},
        lambda table: {"inputs": table.iloc[:, ::-1].to_dict("list")},
        lambda table: {"instances": table.iloc[:, ::-1].to_dict("records")},
        lambda table: {"dataframe_records": table.assign(note="text").to_dict("records")},
        lambda table: {"dataframe_split": table.iloc[:, ::-1].to_dict("split")},
        lambda table: {"dataframe_split": {"data": table.to_numpy().tolist()}},
    ],
)
def test_every_form_of_a_table_gets_the_models_labels(table_model, form):
    served, table, _ = table_model
    request = read_json(json.dumps(form(table)).encode())
    assert served.predict(*request).tolist() == served.model.predict(table).tolist()


def test_a_rejected_label_leaves_the_others_whole_numbers(table_model):
    served, table, _ = table_model
    level = served.predict(table, {"scores": True}).familiarity.median() + 1e-9
    labels = served.predict(table, {"scores": True, "reject": level}).label
    assert set(map(type, labels)) == {int, type(None)}


def test_rows_past_one_batch_keep_their_order(table_model):
    served, table, _ = table_model
    assert np.array_equal(served.predict(pd.concat([table] * 140)), np.tile(served.predict(table), 140))


def test_parameters_may_stand_beside_the_inputs_or_under_params():
    request = read_json(b'{"inputs": [[1]], "scores": true, "params": {"reject": 1}}')
    assert request.params == {"scores": True, "reject": 1.0}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (f'{{"inputs": [[1]], "params": {{"{SECRET}": 1}}}}', "unknown parameter"),
        (f'{{"inputs": [[1]], "{SECRET}": 1}}', "unknown parameter"),
        (f'{{"inputs": [[1]], "params": {{"reject": "{SECRET}"}}}}', "reject: .* number"),
        ('{"inputs": [[1]], "params": {"coverage": NaN}}', "coverage: .* finite"),
        (f'{{"inputs": [[1]], "params": ["{SECRET}"]}}', "params must be an object"),
        (f'{{"inputs": [[1]], "params": {{"image_shape": {nested(200)}}}}}', "image_shape: "),
        (f'{{"{SECRET}": [[1]]}}', "exactly one of these keys"),
        (f'{{"inputs": "{SECRET}"', "not valid JSON"),
        *((f'{{"inputs": {nested(depth)}}}', "nested too deeply") for depth in (5, 40, 500, 100_000)),
        (f'{{"inputs": [[1, 2], ["{SECRET}"]]}}', "same length"),
        (f'{{"dataframe_split": {{"columns": "{SECRET}", "data": [[1]]}}}}', "one value for each column"),
        (json.dumps({"inputs": [{str(key): 1} for key in range(1000)]}), "same keys"),
        ("[" + "[]," * 2_000_000 + "[]]", "more than 2,000,000 arrays"),
        ("[" + "0," * 10_000_001 + "0]", "more than 10,000,000 values"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_json_gets_a_short_error_that_does_not_repeat_it(body, cause):
    with pytest.raises(RadplError, match=cause) as raised:
        read_json(body.encode())
    assert SECRET not in str(raised.value)
    assert len(str(raised.value)) < 200
