"""Several networks joined by a plus."""

import shutil
import zipfile

import numpy as np
import pytest

from radpl import AutoRADPL, RadplError, load_model, save_model
from radpl.export.whole import exported
from radpl.features import Candidates, Embedding
from radpl.features.networks.catalog import find_network
from radpl.features.networks.pretrained import NETWORK_SETS
from radpl.model import Model
from tests.networks import dinov2_weights, write_dinov2
from tests.samples import stripes

IMAGES, LABELS = stripes(per_class=2)


@pytest.fixture
def folders(tmp_path):
    names = ("first", "my net (2)")
    return [write_dinov2(tmp_path / "secret" / name, dinov2_weights(seed)) for seed, name in enumerate(names)]


@pytest.fixture
def both(folders):
    return "+".join(map(str, folders))


def test_each_block_is_what_its_network_gives_alone(folders, both):
    stage = Candidates(network=both)
    blocks = stage.marked(stage.fit_transform(IMAGES))
    assert blocks.names[:2] == ["first.embed", "my-net-2-.embed"]
    for folder, prefix in zip(folders, ("first", "my-net-2-"), strict=True):
        alone = Candidates(NETWORK_SETS, network=folder).fit_transform(IMAGES)
        np.testing.assert_array_equal(blocks.select([f"{prefix}.{name}" for name in NETWORK_SETS]), alone)


def test_each_network_starts_with_half_of_the_weight(tiny_dinov2):
    model = AutoRADPL(network=f"{tiny_dinov2} + efficientnet-lite0").fit(IMAGES[::2], LABELS[::2])
    assert model.network_ == "tiny+efficientnet-lite0"
    expected = {"efficientnet-lite0.embed": 0.5, "tiny.embed": 0.25, "tiny.textures": 0.125, "tiny.parts": 0.125}
    assert model.features_ == expected


def test_candidates_name_a_set_of_every_network(both):
    model = AutoRADPL(network=both, candidates=["parts", "pixels"]).fit(IMAGES, LABELS)
    assert [entry["name"] for entry in model.candidates_] == ["first.parts", "my-net-2-.parts", "pixels"]


def test_a_model_names_no_folder_and_finds_both_networks_beside_it(both, tmp_path):
    model = AutoRADPL(network=both, device="cpu").fit(IMAGES, LABELS)
    expected = model.predict_proba(IMAGES)
    save_model(model, tmp_path / "model.radpl")
    assert b"secret" not in zipfile.ZipFile(tmp_path / "model.radpl").read("model.json")
    assert load_model(tmp_path / "model.radpl").get_params() == model.get_params() | {"device": None}
    assert {name.split("/")[0] for name in Model.of(model).own_files()} == {"first", "my net (2)"}

    moved = (tmp_path / "secret").rename(tmp_path / "moved")
    shutil.move(tmp_path / "model.radpl", moved)
    np.testing.assert_array_equal(load_model(moved / "model.radpl").predict_proba(IMAGES), expected)


def test_heat_maps_come_from_both_networks(both):
    model = AutoRADPL(network=both).fit(IMAGES, LABELS)
    (heat,) = model.heat_maps(IMAGES[:1])
    assert heat.shape == IMAGES[0].shape[:2]
    assert heat.mean() > 0


def test_export_and_embed_refuse_them_by_name(both):
    with pytest.raises(RadplError, match=r"the network first\+my net \(2\) cannot be exported"):
        exported(Model.of(AutoRADPL(network=both).fit(IMAGES, LABELS)))
    with pytest.raises(RadplError, match="the stage `embed` runs one network"):
        Embedding(both).fit(IMAGES)


def test_a_folder_with_a_plus_in_its_name_is_one_network(tmp_path):
    folder = write_dinov2(tmp_path / "c++" / "a+b")
    save_model(AutoRADPL(network=str(folder)).fit(IMAGES, LABELS), tmp_path / "model.radpl")
    model = load_model(tmp_path / "model.radpl")
    assert (model.network, model.network_) == (str(folder), "a+b")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("dinov2-small+", r"lacks a name on one side of a \+"),
        ("dinov2-small+DINOv2_small", "have the same name"),
        ("dinov2-small+siglip2", "did you mean 'siglip2-base'"),
        ("microsoft/resnet-50", "a model of the hub is named hf:microsoft/resnet-50"),
        ("hf:resnet-50", "hf:OWNER/NAME or hf:OWNER/NAME@REVISION"),
        ("hf:a/b@../c", "hf:OWNER/NAME or hf:OWNER/NAME@REVISION"),
    ],
)
def test_a_bad_setting_is_named(setting, message):
    with pytest.raises(RadplError, match=message):
        find_network(setting)
