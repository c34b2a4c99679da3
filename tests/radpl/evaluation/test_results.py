import json

from radpl.evaluation.results import Result, Results, load_results

FITTED = Result(
    "set", "radpl", accuracy=0.5, objective=[1.23456789], train_seconds=0.1, macro_f1=0.4, training_rows=[0, 1]
)


def test_a_stored_row_has_no_timings_and_no_digits_that_differ_between_processors():
    row = FITTED.reproducible(with_timings=False, with_objective=True, with_scores=False).to_dict()
    identity = {"experiment": "set", "method": "radpl", "split": 0}
    assert row == identity | {"accuracy": 0.5, "macro_f1": 0.4, "objective": [1.2346]}


def test_results_that_are_read_back_give_the_same_table(tmp_path):
    results = Results(name="set", kind="experiment", title="Set", settings=[], titles={"radpl": "R"}, rows=[FITTED])
    (tmp_path / "rows").mkdir()
    (tmp_path / results.file_name).write_text(results.to_json())
    (tmp_path / "index.json").write_text(json.dumps([results.file_name]))
    (loaded,) = load_results(tmp_path)
    assert loaded.frame().equals(results.frame())
