"""The heat maps in the gallery of mistakes."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from flows.run.fit_store import FitStore
from flows.run.mistake_maps import mistake_maps
from radpl import load_dataset
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.review import Review, first_mistakes
from radpl.evaluation.trial import Trial, fit_trial
from tests.samples import marked, peaks_on_mark, write_images

KEYS = ["first", "second"]


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    """The first image has the label c0, but the mark of c1."""
    images, labels = marked(8)
    images[0] = marked(1, seed=1)[0][1]
    return load_dataset(write_images(tmp_path_factory.mktemp("marked"), images, labels))


def finished(dataset, method, steps):
    features = FeatureSet.extract("marked", "digest", dataset, steps)
    trials = [Trial(method, train_per_class=2, split=split) for split in range(len(KEYS))]
    frames = [pd.DataFrame(fit_trial(each, features.samples).predictions).assign(split=each.split) for each in trials]
    arm, predictions = SimpleNamespace(trials=trials), pd.concat(frames, ignore_index=True)
    return SimpleNamespace(arm=arm, previews=features.previews, predictions=lambda: predictions), features


def stored_review(run, maps, folder):
    (folder / "review.npz").write_bytes(Review.of(run.predictions(), run.previews, maps).to_bytes())
    with np.load(folder / "review.npz") as arrays:
        return Review.from_arrays(dict(arrays))


def test_a_mistakes_map_shows_what_spoke_for_the_wrong_label_and_is_made_once(dataset, tmp_path):
    run, features = finished(dataset, "radpl-kernel", [{"pixels": {"size": 16, "colour": True}}])
    review = stored_review(run, mistake_maps(run, features, KEYS, FitStore(tmp_path)), tmp_path)
    assert review.mistakes[0, :3].tolist() == ["c0/0.png", "c0", "c1"]
    assert len(review.heat_maps) == len(review.mistakes)
    picture = review.heat_maps[0, 8:-8].astype(int)  # without the white above and below
    assert peaks_on_mark(picture[..., 1] - picture[..., 2], 1)

    run.arm.trials = []  # so that nothing can be fitted
    np.testing.assert_array_equal(mistake_maps(run, features, KEYS, FitStore(tmp_path)), review.heat_maps)


@pytest.mark.parametrize(
    ("method", "steps", "reason"), [("ridge", ["pixels"], "Ridge gives no"), ("radpl", ["random_faces"], "traced back")]
)
def test_a_review_keeps_the_reason_why_it_has_no_maps(dataset, tmp_path, method, steps, reason):
    run, features = finished(dataset, method, steps)
    assert reason in stored_review(run, mistake_maps(run, features, KEYS, FitStore(tmp_path)), tmp_path).heat_maps


def test_each_mistake_gets_a_split_that_gave_its_commonest_wrong_label():
    lines = [(0, 7, "b"), (1, 7, "c"), (2, 7, "c"), (0, 8, "b"), (2, 8, "b"), (1, 9, "a")]
    predictions = pd.DataFrame(lines, columns=["split", "row", "given"]).assign(true="a")
    assert first_mistakes(predictions) == {7: 2, 8: 2}
    assert first_mistakes(predictions.tail(1)) == {}
