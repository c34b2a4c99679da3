"""The flow that a scheduled run starts for a model's inbox."""

import os
from unittest import mock

import pytest

from flows.config.params import editing
from tests.flows.support import all_runs, predicted, stopping_after, table_of
from tests.samples import stripes, textures, write_images


@pytest.fixture
def inbox(released):
    with editing(released / "params.yaml") as params:
        params["models"]["mine"]["inbox"] = "inbox"
    return released / "inbox"


@pytest.fixture
def label(released, env):
    def label():
        from flows.release.inbox import label_inbox

        with mock.patch.dict(os.environ, env):
            return label_inbox("mine", str(released), return_state=True)

    return label


def rows(inbox):
    return table_of((inbox.parent / "answers" / "mine.csv").read_text())


def batches(inbox):
    """Oldest first."""
    return [run.data.metrics for run in all_runs(inbox.parent)[::-1] if "n_labelled" in run.data.metrics]


def test_each_file_is_labelled_once_and_a_broken_one_is_tried_again(inbox, label, capsys):
    assert label().name == "Completed"
    assert batches(inbox) == []
    assert inbox.is_dir()

    write_images(inbox, *textures(seed=5), name='={label}/"ü, {index}.png')
    late = min(inbox.rglob("*.png"))
    whole = late.read_bytes()
    late.write_bytes(whole[:200])
    assert label().name == "Completed"
    assert "truncated or damaged" in capsys.readouterr().err
    assert len(rows(inbox)) == 29

    late.write_bytes(whole)
    label()
    label()
    found = {row["sample"]: (row["label"], row["version"]) for row in rows(inbox)}
    assert len(found) == len(rows(inbox)) == 30
    wanted = predicted("models:/mine@champion", *found, cwd=inbox.parent)
    assert list(found.values()) == [(each, "1") for each in wanted]
    first, second = batches(inbox)
    assert first["n_labelled"] == 29
    assert first["n_skipped"] == 1
    assert first["drift"] == 0
    assert second["n_labelled"] == 1
    assert first["share.c1"] == wanted[:29].count("c1") / 29


def test_a_stop_loses_and_repeats_nothing_and_unknown_classes_are_drift(inbox, label, capsys):
    from flows.release import inbox as module

    write_images(inbox / "known", *textures(seed=5))
    write_images(inbox / "unknown_classes", *stripes(per_class=10))
    with mock.patch.object(module, "BATCH_FILES", 25), stopping_after(module.AnswersFile, "add"):
        assert label().is_failed()
    assert len(rows(inbox)) == 25
    assert batches(inbox) == []
    assert label().name == "Drifted"
    assert "warning: mine: drift in its inbox" in capsys.readouterr().err
    assert len({row["sample"] for row in rows(inbox)}) == len(rows(inbox)) == 60
    (batch,) = batches(inbox)
    assert batch["n_labelled"] == 60
    assert batch["drift"] == 1
    assert batch["unfamiliar_share"] >= 0.5


def test_reject_leaves_unfamiliar_images_without_a_label(inbox, label):
    with editing(inbox.parent / "params.yaml") as params:
        params["models"]["mine"]["reject"] = 0.05
    write_images(inbox / "known", *textures(per_class=3, seed=5))
    write_images(inbox / "unknown", *stripes(per_class=3))
    label()
    wanted = predicted("models/mine.radpl", "inbox", "--reject", 0.05, cwd=inbox.parent)
    assert [row["label"] for row in rows(inbox)] == wanted
    assert 0 < batches(inbox)[0]["n_rejected"] == wanted.count("") < len(wanted)


def test_a_file_of_answers_that_a_spreadsheet_has_changed_is_left_as_it_is(inbox, label):
    write_images(inbox, *textures(per_class=1, seed=5))
    label()
    path = inbox.parent / "answers" / "mine.csv"
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert "nothing is new" in label().message
    path.write_bytes(changed := path.read_bytes().replace(b",", b";"))
    assert "has been changed" in label().message
    assert path.read_bytes() == changed
