"""Which network is used. These tests have no hub."""

import numpy as np
import pytest

from radpl import AutoRADPL, NetworkWarning, RadplError, suggest
from radpl.features import Candidates, Embedding
from radpl.features.networks.catalog import find_network, resolve_network
from tests.samples import stripes

IMAGES, LABELS = stripes(2, 2, (16, 16))


def test_the_default_is_the_small_dinov2():
    assert find_network(None).name == "dinov2-small"


@pytest.mark.parametrize("stage", [Embedding(), Candidates()], ids=repr)
def test_a_stage_never_falls_back_and_names_both_ways_out(stage):
    with pytest.raises(RadplError, match=r"dinov2-small.*RADPL_NETWORKS.*name the network efficientnet-lite0"):
        stage.fit(IMAGES)


def test_sets_that_need_no_network_need_no_hub():
    assert np.isfinite(Candidates(["pixels"]).fit_transform(IMAGES)).all()


def test_auto_falls_back_without_changing_its_setting():
    with pytest.warns(NetworkWarning, match="efficientnet-lite0.*dinov2-small"):
        model = AutoRADPL(candidates=["embed"]).fit(IMAGES, LABELS)
    assert model.network_ == "efficientnet-lite0"
    assert model.network is None


def test_suggest_falls_back():
    with pytest.warns(NetworkWarning, match="efficientnet-lite0.*dinov2-small"):
        suggest(IMAGES, 2)


def test_a_named_network_is_never_replaced():
    assert resolve_network("dinov2-small", fall_back=True).name == "dinov2-small"
