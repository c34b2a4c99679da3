"""The section `models`, with real DVC, Prefect and MLflow. tests/flows/test_schedule.py has it under a schedule."""

import json
import shutil
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient

from flows.config.params import editing, load_params
from flows.config.yaml_files import editing_yaml
from radpl import RadplError, load_model
from radpl._utils.digest import bytes_digest, files_digest
from tests.flows.support import (
    KERNEL_MODEL,
    add_photos,
    ask,
    champion,
    load_pyfunc,
    predicted,
    radpl,
    run,
    shuffle_photos,
    stopping_after,
    store,
    table_of,
    unpacked,
    verdicts,
)
from tests.samples import subspaces, textures, write_images


def stage(folder, env, status=0, name="mine"):
    """What `dvc repro` runs."""
    return radpl("stage", "models", name, cwd=folder, env=env, status=status).stderr


def set_entry(folder, **keys):
    with editing(folder / "params.yaml") as params:
        params["models"]["mine"].update(keys)


@pytest.fixture
def quick(released):
    """Without DVC's pointer, which takes a process to check."""
    (released / "data.dvc").unlink()
    return released


def test_the_stage_puts_out_the_champion_and_its_card_says_what_it_is(released):
    card = radpl("models", "show", "mine", cwd=released).stdout
    data_hash = (released / "data.dvc").read_text().split("md5: ")[1].split()[0]
    origin = load_model(released / "models" / "mine.radpl").trained_on
    counts = ", ".join(f"{label} ({origin.labels.count(label)})" for label in ("c0", "c1", "c2"))
    version = store(released).get_model_version("mine", "1")
    for text in (card, version.description, radpl("models", "show", "models/mine.radpl", cwd=released).stdout):
        for fact in (counts, "is the first release", "held-out samples", data_hash, "dirty", "radpl predict"):
            assert fact in text
    assert card.startswith("mine, version 1 (@champion)")

    logged = store(released).get_run(version.run_id)
    assert logged.data.tags["dvc.data.md5"] == data_hash
    assert logged.data.tags["mlflow.source.git.dirty"] == "true"
    sides = [
        table_of(next(released.glob(f"mlruns/*/*/artifacts/{name}.csv")).read_text())
        for name in ("training", "holdout")
    ]
    files = {path.relative_to(released / "data/mine"): path for path in released.glob("data/mine/*/*")}
    wanted = {(str(name), name.parent.name, bytes_digest(path.read_bytes())) for name, path in files.items()}
    assert sorted(tuple(row.values()) for side in sides for row in side) == sorted(wanted)
    assert [row["digest"] for row in sides[0]] == origin.digests


def test_more_images_are_released_shuffled_ones_held_back_and_a_choice_by_hand_stands(quick, env, prefect_api):
    photos, model = quick / "data" / "mine", quick / "models" / "mine.radpl"
    first = model.read_bytes()
    add_photos(photos, seed=1)
    assert "released version 2" in stage(quick, env)
    second, good = model.read_bytes(), shutil.copytree(photos, quick / "good")

    shuffle_photos(photos)
    assert "warning: version 3 of mine is held back: it scores" in stage(quick, env)
    assert champion(quick) == 2
    assert model.read_bytes() == second
    for command in ("list", "show mine/3"):
        shown = radpl("models", *command.split(), cwd=quick).stdout
        for fact in ("with their earlier labels, against", "images moved between c", "correct the labels", "promote"):
            assert fact in shown
    runs = ask(prefect_api["PREFECT_API_URL"], "flow_runs", sort="START_TIME_DESC", limit=1)
    assert runs[0]["state_name"] == "HeldBack"
    assert runs[0]["state_type"] == "FAILED"
    tasks = ask(prefect_api["PREFECT_API_URL"], "task_runs", flow_runs={"id": {"any_": [runs[0]["id"]]}})
    assert sorted(task["name"] for task in tasks) == ["judge", "release", "train"]
    assert "version 3 of mine is held back" in stage(quick, env)

    shutil.rmtree(photos)
    good.rename(photos)
    assert "held back" not in stage(quick, env)
    assert "is version 1, in place of 2" in radpl("models", "rollback", "mine", cwd=quick).stdout
    assert model.read_bytes() == first
    with editing(quick / "params.yaml") as params:
        params["seed"], params["models"]["mine"]["inbox"] = 5, "inbox"
    stage(quick, env)
    assert champion(quick) == 1
    assert verdicts(quick) == ["released", "released", "held back"]
    assert "no earlier one" in radpl("models", "rollback", "mine", cwd=quick, status=1).stderr

    radpl("models", "promote", "mine", 3, cwd=quick)
    assert [line.split()[:4] for line in radpl("models", "list", cwd=quick).stdout.splitlines()[2:4]] == [
        ["mine", "3", "champion", "held"],
        ["mine", "2", "released", mock.ANY],
    ]
    radpl("models", "rollback", "mine@champion", cwd=quick)
    assert champion(quick) == 1
    add_photos(photos, seed=2)
    stage(quick, env)
    assert champion(quick) == 4


def test_the_champions_holdout_judges_even_when_its_images_have_gone(quick, env):
    shutil.rmtree(quick / "data" / "mine")
    shuffle_photos(add_photos(quick / "data" / "mine", seed=1))
    assert "held-out samples with their earlier labels" in stage(quick, env)
    assert verdicts(quick) == ["released", "held back"]


def test_a_new_class_and_corrected_labels_are_released_and_a_dropped_class_once_it_is_named(quick, env):
    photos = quick / "data" / "mine"
    images, labels = textures(4, 20, seed=3)
    write_images(photos, images[labels == 3], labels[labels == 3])
    shutil.rmtree(photos / "c0")
    for path in sorted((photos / "c1").iterdir())[:2]:
        path.rename(photos / "c2" / path.name)
    assert 'drop_classes: ["c0"]' in stage(quick, env)
    set_entry(quick, drop_classes=["c0"], min_class_accuracy={"c3": 0.5})
    stage(quick, env)
    assert load_model(quick / "models" / "mine.radpl").classes_.tolist() == ["c1", "c2", "c3"]


def test_a_first_model_that_is_held_back_leaves_no_champion_and_fails_the_stage(quick, env):
    shuffle_photos(quick / "data" / "mine")
    with editing(quick / "params.yaml") as params:
        params["models"] = {"strict": KERNEL_MODEL | {"holdout": 0.2, "alias": "live"}}
    output = stage(quick, env, status=1, name="strict")
    for part in ("too small to tell", "near chance", "There is no strict@live"):
        assert part in output
    assert not (quick / "models" / "strict.radpl").exists()
    radpl("models", "promote", "strict", 1, cwd=quick)
    assert "strict@live is version 1" in stage(quick, env, name="strict")


def test_another_set_judges_and_a_pile_helps(quick, env, tiny_dinov2):
    add_photos(quick / "data" / "test", seed=1)
    add_photos(quick / "data" / "pile", seed=2)
    shutil.copytree(quick / "data" / "test" / "c0", quick / "data" / "pile" / "leaked")
    with editing(quick / "params.yaml") as params:
        params["datasets"]["test"] = {}
        method = {"radpl-auto": {"network": str(tiny_dinov2), "candidates": ["embed", "pixels"]}}
        params["models"]["mine"] = {"dataset": "mine", "holdout": "test", "unlabelled": "pile", "method": method}
    output = stage(quick, env)
    assert "60 samples train, and 60 are held out" in output
    assert "of 60 unlabelled samples" in output
    assert load_model(quick / "models" / "mine.radpl").network_ == "tiny"


def test_no_network_stands_in_for_the_default_one_on_a_night_without_the_hub(quick, env):
    set_entry(quick, method="radpl-auto", steps=None)
    assert "`method: {radpl-auto: {network: efficientnet-lite0}}`" in stage(quick, env, status=1)
    assert verdicts(quick) == ["released"]


def test_a_promotion_of_a_version_whose_files_have_gone_leaves_the_alias(quick, env):
    first = set(quick.glob("mlruns/*/models/*"))
    shuffle_photos(quick / "data" / "mine")
    stage(quick, env)
    (second,) = set(quick.glob("mlruns/*/models/*")) - first
    shutil.rmtree(second)
    assert "version 2 of mine" in radpl("models", "promote", "mine", 2, cwd=quick, status=1).stderr
    assert champion(quick) == 1
    add_photos(quick / "data" / "mine", seed=1)
    assert "version 3 of mine" in stage(quick, env)


def test_guesses_do_not_judge_and_the_card_counts_them(quick, env):
    pile = add_photos(quick / "pile", seed=1)
    radpl("predict", "models/mine.radpl", pile, "--sort-into", "data/mine", cwd=quick)
    first = load_model(quick / "models" / "mine.radpl").trained_on.holdout
    stage(quick, env)
    assert champion(quick) == 2
    assert load_model(quick / "models" / "mine.radpl").trained_on.holdout.digests == first.digests
    assert "60 labels are a model's guesses" in radpl("models", "show", "mine", cwd=quick).stdout


def test_a_table_is_released_and_its_champion_takes_reordered_columns(quick, env):
    X, y = subspaces((50,) * 3, n_features=8)
    frame = pd.DataFrame(X, columns=list("abcdefgh")).assign(label=y)
    (quick / "data" / "rows").mkdir()
    with editing(quick / "params.yaml") as params:
        params["datasets"]["rows"], params["models"] = {}, {"rows": {"dataset": "rows", "holdout": 0.4}}
    frame.to_csv(quick / "data/rows/set.csv", index=False)
    stage(quick, env, name="rows")
    frame.assign(label=y[::-1])[[*"hgfedcba", "label"]].to_csv(quick / "data/rows/set.csv", index=False)
    assert "held-out samples with their earlier labels" in stage(quick, env, name="rows")


def test_a_stop_after_any_write_leaves_a_whole_champion_and_makes_one_version(quick, env):
    add_photos(quick / "data" / "mine", seed=1)
    steps = ["finalize_logged_model", "create_model_version", "update_model_version", "set_registered_model_alias"]
    for name, holder in zip(steps, [1, 1, 1, 2], strict=True):
        with stopping_after(MlflowClient, name):
            stage(quick, env, status=1)
        assert champion(quick) == holder
        assert len(predicted("models:/mine@champion", "data/mine/c0", cwd=quick)) == 40
    stage(quick, env)
    assert verdicts(quick) == ["released", "released"]
    served = load_pyfunc(quick, "mine", "champion")
    answer = served.predict([next(quick.glob("data/mine/c1/*")).read_bytes()], {"version": True})
    assert answer.to_dict("records") == [{"label": "c1", "model": "mine", "version": 2}]


def test_a_dvc_experiment_registers_nothing_and_puts_out_no_model_that_is_held_back(quick, env):
    copy = quick / ".dvc" / "tmp" / "exps" / "copy"
    shutil.copytree(quick, copy, ignore=shutil.ignore_patterns(".*", "ml*"))
    add_photos(copy / "data" / "mine", seed=1)
    assert "it would be released" in stage(copy, env | {"DVC_ROOT": str(quick)})
    assert verdicts(quick) == ["released"]
    assert len(load_model(copy / "models" / "mine.radpl").trained_on.names) > 50
    shuffle_photos(copy / "data" / "mine")
    assert "held back" in stage(copy, env | {"DVC_ROOT": str(quick)})
    assert (copy / "models" / "mine.radpl").read_bytes() == (quick / "models" / "mine.radpl").read_bytes()


def test_the_cards_command_gets_the_data_back_from_the_cache_or_a_remote(released, tmp_path):
    before = files_digest(released / "data" / "mine")
    shutil.rmtree(released / "data" / "mine" / "c0")
    command = radpl("models", "show", "models:/mine/1", cwd=released).stdout.splitlines()[-1].split()[1:]
    radpl(*command, cwd=released)
    assert files_digest(released / command[-1]) == before
    assert "exists already" in radpl(*command, cwd=released, status=1).stderr

    (released / ".dvc" / "cache").rename(tmp_path / "remote")
    run("dvc", "remote", "add", "-d", "store", tmp_path / "remote", cwd=released)
    radpl(*command[:-1], tmp_path / "pulled", cwd=released)
    assert files_digest(tmp_path / "pulled") == before
    assert not list(released.glob("*.partial"))


def test_a_champion_of_the_second_release_is_shown_and_defended_by_its_runs_accuracy(released, env, tmp_path):
    quick = unpacked("registered-auto.tar.xz", tmp_path / "old")
    shutil.copytree(
        released, quick, ignore=shutil.ignore_patterns(".*", "ml*", "data.dvc", "dvc.lock"), dirs_exist_ok=True
    )
    assert "Accuracy  not recorded" in radpl("models", "show", "photos", cwd=quick).stdout
    shuffle_photos(quick / "data" / "mine")
    with editing(quick / "params.yaml") as params:
        params["models"] = {"photos": KERNEL_MODEL}
    assert "photos@champion stays at version 1" in stage(quick, env, name="photos")


def test_data_add_shows_lines_that_make_a_model_and_an_older_pipeline_gains_the_stage(released, tmp_path):
    assert not (released / "data" / "orl").exists()
    assert load_params(released / "params.yaml")[0].studies == {}
    output = radpl("data", "add", "2024", add_photos(tmp_path / "more"), cwd=released).stderr
    with (released / "params.yaml").open("a") as params:
        params.write(output.partition("under `models` in params.yaml:\n")[2])
    entry = load_params(released / "params.yaml")[0].models["2024"]
    assert entry.dataset == "2024"
    assert entry.method_entry.settings == {}
    with editing_yaml(released / "dvc.yaml") as pipeline:
        del pipeline["stages"]["inputs"], pipeline["stages"]["models"], pipeline["vars"][1]
    assert "Added the stages inputs and models" in radpl("prepare", cwd=released).stderr
    assert "models@2024" in run("dvc", "stage", "list", cwd=released).stdout


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dataset": "mien"}, "models.mine: unknown data set 'mien'; did you mean 'mine'"),
        ({"holdout": 20}, "holdout: give a share between 0 and 1"),
        ({"holdout": "mine"}, "the training set itself"),
        ({"min_accuracy": 90}, "min_accuracy: give a share from 0 to 1"),
        ({"min_class_accuracy": {"c0": 90}}, "give a share from 0 to 1"),
        ({"reject": 5}, "reject"),
        ({"alias": "latest"}, "MLflow reserves"),
        ({"method": ["radpl", "dpl"]}, "at most 1 item"),
        ({"method": {"radpl": {"alpah": 1}}}, "did you mean 'alpha'"),
        ({"method": "sklearn.svm.SVC"}, "cannot be stored"),
        ({"method": "dpl", "unlabelled": "pile"}, "cannot learn from `unlabelled`"),
        ({"inbox": "data/mine/new"}, "would be read as a class"),
    ],
)
def test_a_bad_entry_is_named(tmp_path, keys, message):
    params = {
        "datasets": {"mine": {}},
        "features": {},
        "experiments": {},
        "models": {"mine": {"dataset": "mine"} | keys},
    }
    (tmp_path / "params.yaml").write_text(json.dumps(params))
    with pytest.raises(RadplError, match=message):
        load_params(tmp_path / "params.yaml")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("models promote mine 7", "no version 7 of mine; it has 1"),
        ("models show other", "no other@champion"),
        ("models show gone.radpl", "No such file"),
        ("models list other", "it has mine"),
        ("models rollback mine@live", "no mine@live"),
        ("data get mine 123 back", "no hash of DVC's"),
        ("export models/mine.radpl models/mine.radpl", "is no ONNX file"),
    ],
)
def test_a_bad_command_is_named(released_workspace, command, message):
    assert message in radpl(*command.split(), cwd=released_workspace, status=1).stderr


def test_score_sets_apart_what_the_model_was_trained_on_and_the_classes_that_it_lacks(released, tmp_path):
    new = write_images(tmp_path / "new", *textures(4, 5, seed=7))
    done = radpl("score", "models:/mine@champion", new, "--json", cwd=released)
    right = np.array(predicted("models/mine.radpl", new, cwd=released)) == np.repeat(["c0", "c1", "c2", "c3"], 5)
    assert json.loads(done.stdout)["accuracy"] == right.mean() > 0.6
    assert "no class 'c3', so those 5 samples" in done.stderr
    n_held_out = len(load_model(released / "models/mine.radpl").trained_on.holdout.names)
    assert (
        f"on the other {n_held_out} it scores" in radpl("score", "models/mine.radpl", "data/mine", cwd=released).stderr
    )
