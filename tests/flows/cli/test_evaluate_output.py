"""What `radpl evaluate` measures, logs and shows on its page."""

import re
from pathlib import Path

import numpy as np
import pytest

from radpl.report.statistics import paired_difference
from tests.flows.support import (
    BIN,
    evaluate,
    families,
    radpl,
    store,
    table_of,
)
from tests.samples import blobs, stripes, write_images


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_evaluate_gives_each_method_the_same_splits_without_git(home, env):
    write_images(home / "images", *stripes(12, 8, shape=(3, 3)))
    flags = ("--features", "pixels:3,pca:6", "--per-split", "--train-per-class", 3, "--splits", 3)
    methods = ("--method", "nn", "--method", "sklearn.neighbors.KNeighborsClassifier", "--set", "n_neighbors=1")
    ours, theirs = evaluate("images", *flags, *methods, cwd=home, env=env | {"PATH": str(BIN)})
    assert ours["method"] == "nn"
    assert ours["fitted_on_whole_set"] == []
    assert ours["accuracies"] == theirs["accuracies"]
    assert ours["accuracy_std"] == pytest.approx(np.std(ours["accuracies"], ddof=1))
    assert ours["accuracy_std"] > 0


def test_an_experiment_measures_what_its_unused_samples_add(home, env):
    np.savez(home / "set.npz", **dict(zip("Xy", blobs(62, 100, n_classes=4, spread=0.45), strict=True)))
    flags = ("set.npz", "--train-per-class", 2, "--pile", 0.5, "--splits", 2, "--method", "nn")
    assert "none of the methods" in radpl("evaluate", *flags, cwd=home, env=env, status=1).stderr
    other, ours = evaluate(*flags, "--method", "radpl-kernel", cwd=home, env=env)
    assert ours["accuracy_mean"] > ours["accuracy_without_pile_mean"] + 0.03
    assert "pile_taken_mean" not in other
    assert re.search(r"learned from \d+ unlabelled samples .* \(\+\d", ours["protocol"])
    tested = []
    for result in (other, ours):
        path = store(home).download_artifacts(result["run_id"], "predictions.csv", str(home))
        tested.append([row["sample"] for row in table_of(Path(path).read_text())])
    assert tested[0] == tested[1]
    assert len(tested[0]) == 2 * 4 * 30


@pytest.fixture
def evaluated(home, env):
    """The results of `radpl evaluate` with a page, and the first method's predictions as MLflow has them."""
    images, labels = stripes(12, 6, shape=(5, 5))
    images[1] = images[0]
    write_images(home / "set", images, labels)
    flags = ("--method", "radpl", "--method", "nn", "--splits", 3, "--withhold", 0.3, "--report", "page.html")
    results = evaluate("set", *flags, "--split-copies", cwd=home, env=env)
    path = store(home).download_artifacts(results[0]["run_id"], "predictions.csv", str(home))
    return results, table_of(Path(path).read_text())


def test_evaluate_logs_its_mistakes_in_mlflow(evaluated, home):
    (ours, _), rows = evaluated
    assert 0.5 < ours["auroc_mean"] <= 1
    assert 0.8 < ours["known_kept_mean"] <= 1

    client, run_id = store(home), ours["run_id"]
    names = {"classes.csv", "confusion.png", "mistakes.png", "predictions.csv"}
    assert {file.path for file in client.list_artifacts(run_id)} == names
    splits = [[row for row in rows if row["split"] == str(split)] for split in range(3)]
    accuracies = [np.mean([row["true_label"] == row["given_label"] for row in own]) for own in splits]
    assert accuracies == pytest.approx(ours["accuracies"])
    assert all(row["sample"].startswith(row["true_label"] + "/") for row in rows)
    assert [len({row["true_label"] for row in own}) for own in splits] == [8] * 3
    leaks = [sum(row["sample"] in ("c0/0.png", "c0/1.png") for row in own) == 1 for own in splits]
    assert client.get_run(run_id).data.metrics["duplicates_across_split_mean"] == pytest.approx(np.mean(leaks))
    assert any(leaks)
    assert len(families(home)) == 2


@pytest.mark.slow
def test_evaluate_shows_the_mistakes_on_its_page(evaluated, home, page):
    results, rows = evaluated
    experiment_id = store(home).get_run(results[0]["run_id"]).info.experiment_id
    page.goto((home / "page.html").as_uri())
    best = max(results, key=lambda result: result["accuracy_mean"])
    assert page.locator("h2").first.inner_text() == "Summary"
    assert f"{100 * best['accuracy_mean']:.2f}" in page.locator("tr.best").first.inner_text()
    assert page.locator(f"a[href*='/experiments/{experiment_id}/runs?']").count() == 1
    assert page.get_by_text("24 (3 per class)").count() == 1
    by_class = page.locator("details").first.locator("tbody td:first-child").all_text_contents()
    assert by_class == sorted(by_class, key=lambda name: int(name[1:]))
    assert len(by_class) > 10
    cards = page.locator("details").nth(1).locator("li")
    wrong = {row["sample"] for row in rows if row["true_label"] != row["given_label"]}
    assert cards.locator("img").count() == 2 * len(wrong) > 0  # each with its heat map
    assert set(cards.locator("small").all_text_contents()) == wrong
    assert not page.outside_requests


def test_evaluate_compares_methods_over_folds_by_the_chosen_metric(table, home, env):
    flags = (table, "--folds", 3, "--method", "nn", "--method", "ridge", "--keep-models", "none")
    first, second = evaluate(*flags, cwd=home, env=env)
    assert "stratified 3-fold" in first["protocol"]
    assert second["reference"] == "nn"
    assert second["difference"] == pytest.approx(second["accuracy_mean"] - first["accuracy_mean"])
    assert second["interval"] == list(paired_difference(second["accuracies"], first["accuracies"], 27, 3).interval)
    assert store(home).get_run(first["run_id"]).data.params["folds"] == "3"

    done = radpl("evaluate", *flags, "--metric", "macro_f1", "--reference", "ridge", cwd=home, env=env)
    assert "fits to run" not in done.stderr
    assert re.search(r"Macro-F1 \(%\) +Splits +Lead over Ridge +95% interval", done.stdout)
    assert f"{100 * (first['macro_f1_mean'] - second['macro_f1_mean']):+.2f}" in done.stdout
    assert "either it or --folds" in radpl("evaluate", *flags, "--splits", 2, cwd=home, env=env, status=1).stderr
