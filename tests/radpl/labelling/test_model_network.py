"""What `label --model` takes from a model, and what the saved model gets."""

from dataclasses import replace

import pytest

from radpl import AutoRADPL, load_model
from radpl.datasets.options import ReadOptions
from radpl.features.networks.catalog import NETWORKS, SIGLIP2_BASE
from radpl.features.networks.joined import JoinedNetworks
from radpl.labelling.image_folder import ImageFolder
from radpl.labelling.model_network import network_setting
from radpl.labelling.project import Project
from radpl.labelling.starting_model import StartingModel
from radpl.model import Model
from tests.made_up_reader import MadeUpReader, pictures
from tests.samples import write_images

IMAGES, ANIMALS = pictures(3, 4)


@pytest.fixture(autouse=True)
def _reader(monkeypatch):
    monkeypatch.setitem(NETWORKS, "reader", MadeUpReader())


def fitted(network, rows=slice(None), **settings):
    return Model.of(AutoRADPL(network=network, candidates=["embed"], **settings).fit(list(IMAGES[rows]), ANIMALS[rows]))


def test_joined_networks_are_named_with_their_folders_and_revisions(tiny_dinov2):
    model = fitted(f"{tiny_dinov2}+reader")
    assert network_setting(model) == f"{tiny_dinov2}+reader"
    unused = replace(SIGLIP2_BASE, name="hf:owner/name")
    model.classifier.pretrained_ = JoinedNetworks((*model.classifier.pretrained_.members, unused))
    assert network_setting(model) == f"{tiny_dinov2}+reader+hf:owner/name@{unused.snapshot.revision}"


def test_a_model_that_runs_no_network_names_none():
    assert network_setting(Model.of(AutoRADPL(candidates=["pixels"]).fit(list(IMAGES), ANIMALS))) is None


def test_a_name_adds_to_a_starting_model_and_the_saved_model_gets_the_descriptions(tmp_path):
    images = ImageFolder.listed(write_images(tmp_path / "photos", IMAGES, ANIMALS, "{index}.png"), ReadOptions())
    start = StartingModel(fitted("reader", slice(8), descriptions={"ant": "a worker"}))
    with Project.opened(images, None, "reader", start, {"n7": "a cat"}) as project:
        session = project.session
        list(project.batches)
        project.learner.catch_up()
        assert session.grid().guesses == dict(enumerate(["ant"] * 4 + ["bee"] * 4 + ["n7"] * 4))
        descriptions = session.class_status().named.descriptions
        path = project.outputs.save_model({0: "ant", 1: "ant", 4: "bee", 5: "bee"}, descriptions)
    saved = Model.of(load_model(path)).classifier
    assert saved.network_ == "reader"
    assert saved.descriptions == {"ant": "a worker"}
