"""`radpl suggest`, and fitting on its table."""

import re
from pathlib import Path

import numpy as np

from radpl import load_model, suggest
from tests.flows.support import (
    radpl,
    table_of,
)
from tests.samples import blobs


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_suggestions_are_labelled_in_their_table_and_the_rest_is_learned_from(here, tiny_dinov2):
    printed = radpl("suggest", "pile", "-n", 6, "--into", "ask", "--network", tiny_dinov2, "--exclude", "cx*").stdout
    picked = [row["sample"] for row in table_of(printed)]
    assert contents(here / "ask") == {Path(name).name: (here / name).read_bytes() for name in picked}
    Path("picks.csv").write_text(printed)
    assert "fill in the column" in radpl("fit", "picks.csv", "-o", "first", status=1).stderr

    Path("picks.csv").write_text(re.sub(r"(c\d)(-\d+\.png),", r"\1\2,\1", printed))
    flags = ("--unlabelled", "pile", "--set", "candidates=pixels", "--verbose")
    output = radpl("fit", "picks.csv", "-o", "first", *flags).stdout
    pile = load_model("first").pile_
    counts = pile.counts
    assert f"Learned from {counts.sum()} of 31 unlabelled samples" in output
    assert f"a weight of {pile.weight:.0%} (the most is 50%)" in output
    assert f"Unlabelled samples by predicted class: c0 ({counts[0]}), " in output
    assert "Skipped 6 unlabelled near-copies" in output
    assert counts.all()
    for method in ("radpl", "radpl-kernel"):
        radpl("fit", "picks.csv", "--method", method, "-o", "first")
        again = radpl("suggest", "pile", "-n", 40, "--model", "first")
        assert {row["sample"] for row in table_of(again.stdout)}.isdisjoint(picked)
        assert "Only 25" in again.stderr
        assert len(suggest(sorted(here.glob("pile/*")), 40, load_model("first"))) == 25


def test_fit_says_when_the_unlabelled_samples_do_not_cluster_by_class(here):
    X, y = blobs(60, 30, n_classes=2, spread=1)
    np.savez("two.npz", X=X[::20], y=y[::20])
    np.save("one.npy", X[1:20])
    output = radpl("fit", "two.npz", "--unlabelled", "one.npy", "-o", "m").stdout
    assert "Used none of the 19 unlabelled samples: they are too few, or do not cluster clearly by class" in output
