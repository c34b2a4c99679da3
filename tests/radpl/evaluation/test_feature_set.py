import numpy as np
import pytest

from radpl import load_dataset
from radpl.evaluation.feature_set import FeatureSet
from radpl.evaluation.trial import Trial, fit_trial
from tests.samples import stripes, write_images


@pytest.mark.parametrize(
    ("steps", "per_split", "on_whole_set"),
    [
        ([{"pyramid": {"n_words": 8, "levels": 2}}, "pca"], [], ["pyramid", "pca"]),
        ([], [{"pyramid": {"n_words": 8, "levels": 2}}, "pca"], []),
        (["illumination"], ["conv"], []),
    ],
)
def test_rows_and_images_of_mixed_sizes_come_back_from_disk(tmp_path, steps, per_split, on_whole_set):
    write_images(tmp_path / "set", *stripes())
    write_images(tmp_path / "set", *stripes(per_class=2, shape=(44, 38)), name="c{label}/large{index}.png")
    dataset = load_dataset(tmp_path / "set")
    made = FeatureSet.extract("set", "digest", dataset, steps)
    made.save(tmp_path / "features")
    loaded = FeatureSet.load(tmp_path / "features", lambda: dataset)
    assert loaded.digest == made.digest
    assert loaded.provenance == made.provenance
    assert loaded.provenance.fitted_on_whole_set == on_whole_set
    assert fit_trial(Trial("radpl", per_split=per_split), loaded.samples).accuracy == 1
    np.testing.assert_allclose(loaded.damaged("noise", 0, seed=0)[3], made.samples.values[3], atol=1e-5)


def test_groups_and_parts_are_stored_and_change_the_digest(tmp_path):
    write_images(tmp_path / "set" / "train", *stripes())
    write_images(tmp_path / "set" / "test", *stripes(seed=1))
    digests = set()
    for options in ({"groups": r"(\d)\.png"}, {}):
        dataset = load_dataset(tmp_path / "set", **options)
        FeatureSet.extract("set", "digest", dataset, ["pixels"]).save(tmp_path / "features")
        loaded = FeatureSet.load(tmp_path / "features", None)
        np.testing.assert_equal((loaded.samples.groups, loaded.samples.parts), (dataset.groups, dataset.parts))
        assert loaded.previews.names == dataset.names
        digests.add(loaded.digest)
    assert len(digests) == 2
