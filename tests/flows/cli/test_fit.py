"""`radpl fit`: what it reads, trains and prints, and its page."""

import re
import shutil

import numpy as np
import pytest

from flows.run import new_samples
from radpl import load_model
from tests.flows.support import (
    evaluate,
    predicted,
    radpl,
)
from tests.samples import blobs, frames, stripes, subspaces, textures, write_images

PIXELS = ("--auto", "--set", "candidates=pixels")


def test_fit_prints_its_choice_one_accuracy_and_the_next_command(here):
    printed = radpl("fit", "labelled", "-o", "my model", *PIXELS)
    assert printed.stdout.splitlines() == [
        "Chose features computed directly from the images (pixels)",
        "Held-out accuracy: 100.0%, by cross-validation on the 24 training samples (chance is 33.3%)",
        "Saved my model",
    ]
    assert printed.stderr.splitlines()[1:] == ["Next, label new images: radpl predict 'my model' NEW_IMAGES"]


def test_verbose_adds_the_details(here):
    printed = radpl("fit", "labelled", "-o", "m", "--verbose", *PIXELS).stdout
    assert "gamma" in printed
    assert "by class: c0 (8), c1 (8), c2 (8)" in printed
    assert "None of the 24 training labels looks wrong" in printed


def test_an_accuracy_that_hides_a_failing_small_class_comes_with_the_mean_over_the_classes(tmp_path):
    X, y = blobs(30, 20, spread=1)
    y[::15] = 3
    np.savez(tmp_path / "set.npz", X=X, y=y)
    printed = radpl("fit", "set.npz", "-o", "m", "--method", "nn", cwd=tmp_path).stdout
    assert re.search(r"but only \d+\.\d% as a mean over the classes", printed)


@pytest.mark.parametrize("flags", [(), ("--method", "svm"), PIXELS])
def test_every_fit_gives_its_cross_validated_accuracy_and_warns_near_chance(here, flags):
    pattern = r"Held-out accuracy: (9\d|100)\.\d%, by cross-validation on the 24 training samples \(chance is 33\.3%\)"
    good = radpl("fit", "labelled", "-o", "m", *flags)
    assert re.search(pattern, good.stdout)
    write_images(here / "shuffled", textures(1, 45)[0], np.arange(45) % 3)
    blind = radpl("fit", "shuffled", "-o", "m", *flags)
    assert "near chance" not in good.output
    assert re.search("warning: .*near chance.*Check the labels", blind.stderr)
    assert ("cannot tell which labels are wrong" in blind.stdout) == ("svm" not in flags)


def test_fit_lists_a_mislabelled_sample_first_and_robust_corrects_it(tmp_path):
    X, y = subspaces((20,) * 4)
    wrong = np.where(np.arange(80) == 6, (y + 1) % 4, y)
    np.savez(tmp_path / "set.npz", X=X, y=wrong)
    command = ("fit", tmp_path / "set.npz", "-o", tmp_path / "model.radpl", "--suspects", 1)
    assert re.search(f"sample 7: your label is {wrong[6]} .* looks like {y[6]}", radpl(*command).stdout)
    assert f"trained as {y[6]}" in radpl(*command, "--robust", "--set", "alpha=1e-2").stdout
    assert load_model(tmp_path / "model.radpl").alpha == 0.01


@pytest.mark.parametrize("flags", [(), ("--method", "radpl-kernel")])
def test_the_page_of_fit_shows_suspects_and_duplicates_only_where_there_are_any(folder, flags):
    command = ("fit", folder / "photos", "-o", folder / "m", "--report", folder / "page.html", *flags)
    assert ".png" not in radpl(*command).stdout
    assert "<img" not in (folder / "page.html").read_text().split("<h2>Suspect")[1]

    (folder / "photos/c0/3.png").rename(folder / "photos/c1/<i>.png")
    shutil.copy(folder / "photos/c2/25.png", folder / "photos/c2/copy.png")
    assert re.search(r"c1/<i>.png: your label is c1 \(probability .*\), but it looks like c0", radpl(*command).stdout)
    suspects, duplicates = (folder / "page.html").read_text().split("<h2>Suspect")[1].split("<h2>Duplicates")
    assert re.findall("<small>(.*?)</small>", suspects) == ["c1/&lt;i&gt;.png"]
    assert re.findall("<small>(.*?)</small>", duplicates) == ["c2/25.png", "c2/copy.png"]


def test_a_report_never_takes_the_place_of_another_file(folder):
    for page, message in [("m", "the model's file"), ("photos", "a folder"), ("new/0-known.png", "is no page")]:
        done = radpl("fit", folder / "photos", "-o", folder / "m", "--report", folder / page, status=1)
        assert message in done.stderr


@pytest.mark.parametrize("features", ["none", "pca:2"])
def test_colour_reaches_a_stage_that_takes_rows(tmp_path, features):
    alike_in_grey = [np.full((4, 4, 3), colour, np.uint8) for colour in ((196, 0, 0), (0, 100, 0))]
    write_images(tmp_path / "set", alike_in_grey * 2, [0, 1] * 2)
    radpl("fit", tmp_path / "set", "-o", tmp_path / "m", "--colour", "--features", features, "--method", "nn")
    assert predicted(tmp_path / "m", tmp_path / "set") == ["c0", "c0", "c1", "c1"]


def test_a_sets_own_split_is_held_out_on_request_and_never_trained_on_in_silence(home, env):
    write_images(home / "set" / "training", *stripes())
    images, y = stripes(per_class=2, seed=1)
    write_images(home / "set" / "eval", images, np.roll(y, 1))  # half of the labels are wrong
    command = ["fit", str(home / "set"), "-o", str(home / "m"), "--features", "pyramid:n_words=12,levels=2"]
    assert "trains on the 6 test and validation samples" in radpl(*command).stderr
    printed = radpl(*command, "--given-split").stdout
    assert "Held-out accuracy: 50.0% on the 6 samples of the set's own" in printed
    assert printed.count("accuracy:") == 1
    assert load_model(home / "m")[0].levels == 2
    assert load_model(home / "m")[-1].class_sizes_.sum() == 18
    (result,) = evaluate("set", "--given-split", cwd=home, env=env)
    assert result["accuracies"] == [0.5]


def test_near_copies_are_counted_and_warned_of_where_they_cross_a_split(home, env):
    X, y, _ = frames(*blobs(8, 30), count=2)
    np.savez(home / "set.npz", X_train=X[:-1:2], y_train=y[:-1:2], X_test=X[1::2], y_test=y[1::2])
    whole = radpl("fit", "set.npz", "-o", "m", "--report", "page.html", "--verbose", cwd=home).stdout
    for text in (whole, (home / "page.html").read_text()):
        assert "48 of 48 training samples are near-copies, in 24 groups" in text
    assert "24 of them have a near-copy" in radpl("fit", "set.npz", "-o", "m", "--given-split", cwd=home).stderr
    (result,) = evaluate("set.npz", "--given-split", "--method", "nn", "--report", "page.html", cwd=home, env=env)
    assert result["near_copies_across_split_mean"] == 24
    assert "Near-copies: 48 samples have one" in (home / "page.html").read_text()


def test_only_a_sample_of_a_large_unlabelled_set_is_read(here, monkeypatch):
    monkeypatch.setattr(new_samples, "PILE_SAMPLES", 12)
    printed = radpl("fit", "labelled", "--unlabelled", "pile", "-o", "m", *PIXELS)
    assert "using a random 12 of its 31" in printed.stderr
    assert "of 12 unlabelled" in printed.stdout


def test_a_later_path_may_hold_one_new_class(here):
    write_images(here / "more", textures(4, 3)[0][-3:], ["new"] * 3, name="{label}/{index}.png")
    radpl("fit", "labelled", "more", "-o", "again", "--method", "nn")
    assert load_model("again").classes_.tolist() == ["c0", "c1", "c2", "new"]
