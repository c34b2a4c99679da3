"""From a pile to a model on the command line: suggest, learn, sort, look, correct, and fit again."""

import re
import shutil
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flows.run import new_samples
from radpl import AutoRADPL, RadplError, load_dataset, load_model, save_model, suggest
from radpl.datasets.safe_names import REJECTED, folder_names
from radpl.report import answers as answers_page
from radpl.serving import ServedModel
from tests.flows.support import evaluate, radpl, store, table_of
from tests.samples import blobs, frames, textures, write_images

PIXELS = ("--auto", "--set", "candidates=pixels")


@pytest.fixture
def here(tmp_path, monkeypatch):
    """A few labelled images, a pile whose names tell their class and which holds a black image, and a model."""
    monkeypatch.chdir(tmp_path)
    write_images(tmp_path / "labelled", *textures(per_class=8))
    images, labels = textures(seed=1)
    write_images(tmp_path / "pile", [*images, 0 * images[0]], [*labels, "x"], name="c{label}-{index}.png")
    radpl("fit", "labelled", "-o", "m.radpl", *PIXELS)
    return tmp_path


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_suggestions_are_labelled_in_their_table_and_the_rest_is_learned_from(here, tiny_dinov2):
    printed = radpl("suggest", "pile", "-n", 6, "--into", "ask", "--network", tiny_dinov2, "--exclude", "cx*").stdout
    picked = [row["sample"] for row in table_of(printed)]
    assert contents(here / "ask") == {Path(name).name: (here / name).read_bytes() for name in picked}
    Path("picks.csv").write_text(printed)
    assert "fill in the column" in radpl("fit", "picks.csv", "-o", "first", status=1).stderr

    Path("picks.csv").write_text(re.sub(r"(c\d)(-\d+\.png),", r"\1\2,\1", printed))
    output = radpl("fit", "picks.csv", "--unlabelled", "pile", "-o", "first", "--set", "candidates=pixels").stdout
    counts = load_model("first").pile_.counts
    assert f"Took {counts.sum()} of 31 unlabelled samples: {counts[0]} for c0, " in output
    assert "passed over 6 near-copies" in output and counts.all()
    for method in ("radpl", "radpl-kernel"):
        radpl("fit", "picks.csv", "--method", method, "-o", "first")
        again = radpl("suggest", "pile", "-n", 40, "--model", "first")
        assert {row["sample"] for row in table_of(again.stdout)}.isdisjoint(picked) and "Only 25" in again.stderr
        assert len(suggest(sorted(here.glob("pile/*")), 40, load_model("first"))) == 25


def test_only_a_part_of_a_large_pile_is_read(here, monkeypatch):
    monkeypatch.setattr(new_samples, "PILE_SAMPLES", 12)
    printed = radpl("fit", "labelled", "--unlabelled", "pile", "-o", "m", *PIXELS)
    assert "using a random 12 of its 31" in printed.stderr and "of 12 unlabelled" in printed.stdout


def test_sorting_copies_and_corrections_go_back_into_fit(here):
    write_images(here / "pile" / "more", textures(seed=2)[0][:1], [0], name="c0-0.png")
    before, flags = contents(here / "pile"), ("--reject", 0.001, "--sort-into", "sorted")
    (here / "sorted/c0").mkdir(parents=True)
    shutil.copy("labelled/c0/0.png", "sorted/c0/c0-0.png")
    rows = table_of(radpl("predict", "m.radpl", "pile", *flags).stdout)
    copies = contents(here / "sorted")
    del copies["_radpl_guesses.csv"]
    assert copies.pop("c0/c0-0.png") == Path("labelled/c0/0.png").read_bytes() and contents(here / "pile") == before
    assert {(name.split("/")[0], content) for name, content in copies.items()} == {
        (row["label"] or REJECTED, Path(row["sample"]).read_bytes()) for row in rows
    }
    assert {"c0/c0-0 (2).png", "c0/c0-0 (3).png", f"{REJECTED}/cx-30.png"} <= copies.keys()

    Path("sorted/c0/c0-0.png").rename("sorted/c1/moved.png")
    Path("sorted/c0/c0-0 (2).png").rename("sorted/c2/moved.png")
    corrected = contents(here / "sorted")
    assert "Copied 0 images into sorted; 32 were there already" in radpl("predict", "m.radpl", "pile", *flags).stderr
    assert contents(here / "sorted") == corrected
    printed = radpl("fit", "labelled", "sorted", "-o", "again", *PIXELS)
    n_rejected = sum(not row["label"] for row in rows)
    assert "1 images come again in a later path, and count once, 1 of them with the later label" in printed.stderr
    model = load_model("again")
    assert (model.classes_.tolist(), model.class_sizes_.sum()) == (["c0", "c1", "c2"], 24 + 32 - n_rejected)
    assert "cannot see a mistake that similar samples share" in printed.stdout


def test_no_label_leads_out_of_the_folder_and_each_comes_back(here):
    images, labels = textures(per_class=4)
    names = np.array(["../up", "/a/B", ".."])
    save_model(AutoRADPL(candidates="pixels").fit(images, names[labels]), "odd.radpl")
    Path("odd.csv").write_text(radpl("predict", "odd.radpl", "labelled").stdout)
    before = set(here.iterdir())
    radpl("predict", "odd.radpl", "pile", "--sort-into", "sorted")
    assert set(here.iterdir()) - before == {here / "sorted"} and len(list(here.glob("sorted/*/*.png"))) == 31
    radpl("fit", "odd.csv", "sorted", "-o", "again", "--method", "nn")
    assert set(load_model("again").classes_) == set(names)


def test_every_label_gets_a_plain_folder_of_its_own():
    labels = [
        "Cat",
        "cat",
        "",
        ".",
        ".git",
        "a\\b",
        "nul",
        "x" * 300,
        "x" * 301,
        REJECTED,
        "end ",
        "__MACOSX",
        "é",
        "é",
    ]
    names = list(folder_names(labels).values())
    assert len({name.casefold() for name in [*names, REJECTED]}) == len(set(labels)) + 1
    assert all(re.fullmatch(r"[^./\\][^/\\]{0,250}(?<![. ])", name) for name in names)
    assert not {"nul", "__MACOSX"} & set(names)


def test_what_would_harm_or_mislead_is_refused(here):
    (here / "out").mkdir()
    (here / "linked").mkdir()
    (here / "linked/c0").symlink_to(here / "out")
    np.save("images.npy", textures()[0])
    np.savez("rows.npz", X=np.eye(6), y=[0, 1] * 3)
    for arguments, message in {
        "predict m.radpl pile --sort-into pile/sorted": "lies within pile",
        "predict m.radpl pile --sort-into m.radpl": "is a file",
        "predict m.radpl pile --sort-into linked": "leads out of linked",
        "predict m.radpl images.npy --sort-into new": "copies image files",
        "predict m.radpl pile --report m.radpl": "is no page",
        "predict m.radpl pile --coverage 90": "--coverage is a share",
        "fit labelled --unlabelled pile --method dpl -o m": "dpl cannot learn from --unlabelled",
        "fit labelled --unlabelled pile --features pca -o m": "cannot follow a stage that learns from rows",
        "fit labelled --unlabelled gone -o m": "gone: no such file",
        "fit labelled pile -o m": "pile: all its images are in one folder",
        "fit labelled rows.npz -o m": "one holds images and the other rows",
    }.items():
        assert message in radpl(*arguments.split(), status=1).stderr
    assert not contents(here / "out") and not (here / "m").exists()


def test_a_later_path_may_hold_one_new_class(here):
    write_images(here / "more", textures(4, 3)[0][-3:], ["new"] * 3, name="{label}/{index}.png")
    radpl("fit", "labelled", "more", "-o", "again", "--method", "nn")
    assert load_model("again").classes_.tolist() == ["c0", "c1", "c2", "new"]


@pytest.mark.parametrize("source", ["pile", "pile.zip", "images.npy"])
def test_predicts_own_table_is_a_data_set(here, source, monkeypatch):
    shutil.make_archive("pile", "zip", "pile")
    np.save("images.npy", list(load_dataset("pile", label_pattern=r"c(.)").images))
    printed = radpl("predict", "m.radpl", source, "--scores", "--reject", 0.001, "--coverage", 0.9).stdout
    rows = [row for row in table_of(printed) if row["label"]]
    Path("answers.csv").write_text(printed.replace(",", ";") + printed.replace(",", ";"), "utf-16")
    monkeypatch.chdir("labelled")
    dataset = load_dataset("../answers.csv")
    assert (dataset.names, dataset.target.tolist()) == ([row["sample"] for row in rows], [row["label"] for row in rows])
    assert f"left out {31 - len(rows)} rows that have no label" in dataset.summary()
    assert load_model("../m.radpl").score(dataset.images, dataset.target) == 1
    (here / source).rename(here / "gone")
    with pytest.raises(RadplError, match=f"lists {len(rows)} samples that are not there"):
        load_dataset("../answers.csv")


def test_the_table_also_serves_as_a_table_of_labels_and_one_of_features_is_not_taken_for_it(here):
    Path("answers.csv").write_text(radpl("predict", "m.radpl", "pile", "--reject", 0.001).stdout)
    by_option = load_dataset("pile", label_table="answers.csv")
    assert by_option.target.tolist() == load_dataset("answers.csv").target.tolist() and len(by_option) < 31
    Path("rows.csv").write_text(
        "sample,label,width,height\na.png,x,1.5,2\nb.png,y,3.5,4\nc.png,x,1.2,2\nd.png,y,3.1,4\n"
    )
    assert load_dataset("rows.csv").columns == ["width", "height"]
    Path("noted.csv").write_text("sample,label,remark\npile/c0-0.png,a,blurred\npile/c0-1.png,b,\n")
    assert len(load_dataset("noted.csv").images) == 2


def test_the_table_may_come_back_from_a_spreadsheet_but_cannot_be_versioned(here, workspace):
    table = pd.read_csv(StringIO(radpl("predict", "m.radpl", "pile", "--scores").stdout))
    edited = table.iloc[:, ::-1].rename(columns=str.title)
    edited.to_excel("answers.xlsx", index=False)
    Path("answers.csv").write_text("Checked on Monday\n\n" + edited.to_csv(sep=";"))
    for name in ("answers.xlsx", "answers.csv"):
        dataset = load_dataset(name)
        assert (dataset.names, dataset.target.tolist()) == (list(table["sample"]), list(table.label))
    assert "--label-table" in radpl("data", "add", "mine", here / "answers.csv", cwd=workspace, status=1).stderr


def test_sets_of_labels_agree_between_the_command_and_a_served_model(here):
    Path("labelled/c0/0.png").rename("labelled/c1/0.png")  # a mistake, so that the sets have to grow
    radpl("fit", "labelled", "-o", "m.radpl", *PIXELS)
    printed = radpl("predict", "m.radpl", "pile", "--coverage", 0.96)
    rows = table_of(printed.stdout)
    assert list(rows[0]) == ["sample", "label", "labels"] and "an estimate" in printed.stderr
    served, files = ServedModel("m.radpl"), [Path(row["sample"]).read_bytes() for row in rows]
    sets = served.predict(files, {"coverage": 0.96}).labels
    assert list(sets) == [row["labels"].split("|") for row in rows] and max(map(len, sets)) > 1
    assert "needs 99 held-out" in radpl("predict", "m.radpl", "pile", "--coverage", 0.99).stderr
    with pytest.raises(RadplError, match="needs 99 held-out"):
        served.predict(files, {"coverage": 0.99})


@pytest.mark.parametrize("flags", [(), ("--method", "svm"), PIXELS])
def test_every_fit_gives_its_held_out_accuracy_and_warns_near_chance(here, flags):
    sound = radpl("fit", "labelled", "-o", "m", *flags)
    assert re.search(r"Held-out accuracy: (9\d|100)\.\d% on 24 training samples \(chance is 33\.3%\)", sound.stdout)
    write_images(here / "shuffled", textures(1, 45)[0], np.arange(45) % 3)
    blind = radpl("fit", "shuffled", "-o", "m", *flags)
    assert "near chance" not in sound.output and re.search("warning: .*near chance.*Check the labels", blind.stderr)
    assert ("cannot tell which labels are wrong" in blind.stdout) == ("svm" not in flags)


def test_near_copies_are_counted_and_warned_of_where_they_cross_a_split(home, env):
    X, y, _ = frames(*blobs(8, 30), count=2)
    np.savez(home / "set.npz", X_train=X[:-1:2], y_train=y[:-1:2], X_test=X[1::2], y_test=y[1::2])
    whole = radpl("fit", "set.npz", "-o", "m", "--report", "page.html", cwd=home).stdout
    for text in (whole, (home / "page.html").read_text()):
        assert "48 of 48 training samples are near-copies, in 24 groups" in text
    assert "24 of them have a near-copy" in radpl("fit", "set.npz", "-o", "m", "--given-split", cwd=home).stderr
    (result,) = evaluate("set.npz", "--given-split", "--method", "nn", "--report", "page.html", cwd=home, env=env)
    assert result["near_copies_across_split_mean"] == 24
    assert "Near-copies: 48 samples have one" in (home / "page.html").read_text()


def test_an_experiment_measures_what_its_unused_samples_add(home, env):
    np.savez(home / "set.npz", **dict(zip("Xy", blobs(62, 100, n_classes=4, spread=0.45), strict=True)))
    flags = ("set.npz", "--train-per-class", 2, "--pile", 0.5, "--splits", 2, "--method", "nn")
    assert "none of the methods" in radpl("evaluate", *flags, cwd=home, env=env, status=1).stderr
    other, ours = evaluate(*flags, "--method", "radpl-kernel", cwd=home, env=env)
    assert ours["accuracy_mean"] > ours["accuracy_without_pile_mean"] + 0.03 and "pile_taken_mean" not in other
    assert re.search(r"took \d+ samples of the pile .* \(\+\d", ours["protocol"])
    tested = []
    for result in (other, ours):
        path = store(home).download_artifacts(result["run_id"], "predictions.csv", str(home))
        tested.append([row["sample"] for row in table_of(Path(path).read_text())])
    assert tested[0] == tested[1] and len(tested[0]) == 2 * 4 * 30


@pytest.mark.slow
def test_the_page_shows_the_least_sure_beside_what_rebuilds_them(here, page, monkeypatch):
    monkeypatch.setattr("flows.cli.predict.PART_IMAGES", 7)
    monkeypatch.setattr(answers_page, "MAX_ANSWERS", 18)
    Path("labelled").rename("moved")
    flags = ("predict", "m.radpl", "pile", "--scores", "--reject", 0.001, "--report", "page.html")
    assert "--training-images" in radpl(*flags).stderr
    rows = table_of(radpl(*flags, "--training-images", "moved").stdout)
    page.set_viewport_size({"width": 360, "height": 800})
    page.goto((here / "page.html").as_uri())
    assert page.locator("h2").first.inner_text().startswith("Rejected") and page.locator(".warning").count() == 0
    for section, label in enumerate(["c0", "c1", "c2"], 1):
        cards, own = page.locator(".answers").nth(section), [row for row in rows if row["label"] == label]
        sureness = {row["sample"]: row["probability"] for row in own}
        shown = cards.locator("li > div > img").evaluate_all("images => images.map(image => image.title)")
        assert [sureness[name] for name in shown] == sorted(sureness.values())[:6]
        reasons = cards.locator(".reasons img").evaluate_all("images => images.map(image => image.title)")
        assert len(reasons) >= 6 and all(name.startswith(f"{label}/") for name in reasons)
    assert page.evaluate("document.documentElement.scrollWidth") == 360 and not page.outside_requests


def test_a_better_model_sorts_anew_and_only_confirmed_labels_are_scored(here):
    images, labels = textures(per_class=4)
    save_model(AutoRADPL(candidates="pixels", random_state=0).fit(images, [f"c{(y + 1) % 3}" for y in labels]), "bad")
    flags = ("pile", "--exclude", "cx*", "--sort-into", "sorted")
    assert "delete sorted/_radpl_guesses.csv to confirm" in radpl("predict", "bad", *flags).stderr
    assert "needs --sort-into" in radpl("predict", "m.radpl", "pile", "--resort", status=2).stderr
    assert "moved 30 copies" in radpl("predict", "m.radpl", *flags, "--resort").stderr
    assert "all of its labels are a model's guesses" in radpl("score", "m.radpl", "sorted", status=1).stderr
    printed = radpl("fit", "sorted", "labelled", "-o", "again", *PIXELS).stdout
    assert printed.count("on 24 training samples that a person labelled") == 2
    Path("sorted/_radpl_guesses.csv").unlink()
    assert "100.0% on 30 samples (" in radpl("score", "m.radpl", "sorted").stdout


def test_a_name_keeps_its_control_characters(here):
    name = "odd/a\r\x1b[31m.png"
    write_images(here, textures(seed=3)[0][:1], [0], name=name)
    assert f'\n"{name}",' in radpl("predict", "m.radpl", "odd").stdout
    assert f'\n"{name}",' in radpl("suggest", "odd", "--model", "m.radpl").stdout
