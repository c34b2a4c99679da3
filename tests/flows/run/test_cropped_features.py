"""A feature set's crop, for a method that chooses its own features from the images."""

import numpy as np
import pytest

from flows.config.plan import make_plans
from flows.config.schema import Params
from flows.run.feature_source import WorkspaceFeatures, arm_on
from flows.workspace import Workspace
from radpl.evaluation.split_model import fitted_part, whole_model
from radpl.evaluation.trial import fit_trial
from radpl.features import Crop
from tests.samples import stripes, write_images

CROP = {"crop": {"bottom": 8}}


def planned(folder, **other_steps):
    steps = {"cut": [CROP, "pixels"], **other_steps}
    params = Params.model_validate(
        {
            "datasets": {"photos": {}},
            "features": {name: {"dataset": "photos", "steps": own} for name, own in steps.items()},
            "experiments": {"cut": {"features": "cut", "methods": {"radpl-auto": {"candidates": ["pixels"]}}}},
        }
    )
    return WorkspaceFeatures(Workspace(folder, folder), params), make_plans(params)[0]


def test_the_margin_is_hidden_from_a_method_that_chooses_its_features(tmp_path):
    images, classes = stripes(2, 6)
    images[1] = images[0]
    images[1, -8:] = 255
    write_images(tmp_path / "data" / "photos", images, classes)
    source, plan = planned(tmp_path)
    source.extract("cut").save(tmp_path / "features" / "cut")
    features = source.for_arm(plan.arms[0])
    np.testing.assert_array_equal(features.samples.values[0], features.samples.values[1])

    result = fit_trial(arm_on(plan.arms[0], features).trials[0], features.samples, keep_model=True)
    model = whole_model(features, fitted_part(features, result))
    assert list(map(type, model.stages)) == [Crop]
    assert model.labels(list(images[-2:])).tolist() == features.samples.labels[-2:].tolist()


@pytest.mark.parametrize(("steps", "needed"), [(["candidates"], ["cut"]), ([CROP, "candidates"], ["cut", "stored"])])
def test_stored_candidates_are_taken_only_if_they_have_the_same_crop(tmp_path, steps, needed):
    source, plan = planned(tmp_path, stored=steps)
    assert source.needed_by(plan) == needed
