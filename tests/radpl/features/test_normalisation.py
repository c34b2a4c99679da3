"""Where a user's own network gets its mean and scale from."""

import json
import re
import shlex

import numpy as np
import pytest
from onnx import TensorProto
from sklearn.datasets import load_sample_image
from sklearn.pipeline import make_pipeline

from flows.config.yaml_files import plain_yaml
from radpl import KernelRADPL, NetworkWarning, RadplError, load_model, save_model
from radpl.features import Candidates, Embedding
from radpl.features.chains import describe, make_stage
from radpl.features.networks import dinov2
from radpl.images.pixels import resize
from tests.flows.support import radpl
from tests.networks import write_dinov2, write_network
from tests.samples import stripes, write_images

pytestmark = pytest.mark.filterwarnings("error::radpl.errors.NormalisationWarning")

IMAGE = np.full((8, 8, 3), (51, 102, 204), np.uint8)
HALVES = {"image_mean": [0.5, 0.5, 0.5], "image_std": [0.5, 0.5, 0.5]}


def received(path, **settings):
    """Return the value that the network receives in each channel of IMAGE."""
    return Embedding(path, output="maps", **settings).fit_transform([IMAGE])[0]


def describe_in(folder, config):
    (folder / "preprocessor_config.json").write_text(json.dumps(config))


@pytest.fixture
def network(tmp_path):
    return write_network(tmp_path / "own.onnx")


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        (HALVES, [-0.6, -0.2, 0.6]),
        ({"image_mean": [0.2, 0.2, 0.4], "image_std": 0.1, "do_normalize": True}, [0, 2, 4]),
        (HALVES | {"do_normalize": False}, [0.2, 0.4, 0.8]),
        ({"do_normalize": False, "do_rescale": False}, [51, 102, 204]),
        ({"image_mean": 1, "image_std": 1, "rescale_factor": 1 / 127.5}, [-0.6, -0.2, 0.6]),
    ],
)
def test_the_preprocessors_file_beside_a_network_is_followed(network, config, expected):
    describe_in(network.parent, config)
    np.testing.assert_allclose(received(network), expected, atol=1e-4)


def test_that_file_is_found_above_a_folder_called_onnx_and_above_no_other(tmp_path):
    describe_in(tmp_path, HALVES)
    for name in ("onnx", "other"):
        (tmp_path / name).mkdir()
    np.testing.assert_allclose(received(write_network(tmp_path / "onnx/model.onnx")), [-0.6, -0.2, 0.6], atol=1e-4)
    with pytest.warns(NetworkWarning):
        received(write_network(tmp_path / "other/model.onnx"))


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"size": 8}, "it has no image_mean"),
        (HALVES | {"image_std": 0}, "image_std must be a number above 0"),
        (HALVES | {"do_flip_channel_order": True}, "cannot follow its do_flip_channel_order"),
        ([1, 2], "it is not a preprocessor's configuration"),
    ],
)
def test_a_file_that_cannot_be_followed_is_refused_unless_the_settings_overrule_it(network, config, cause):
    describe_in(network.parent, config)
    with pytest.raises(RadplError, match=f"preprocessor_config.json: .*{cause}.*Give the mean and the scale"):
        received(network)
    np.testing.assert_allclose(received(network, mean=0, scale=51), [1, 2, 4])


def test_a_saved_model_keeps_the_values_without_the_file(network, tmp_path):
    images, labels = stripes(shape=(8, 8))
    describe_in(tmp_path, HALVES)
    model = make_pipeline(Embedding(network), KernelRADPL()).fit(images, labels)
    save_model(model, tmp_path / "model.radpl")
    (tmp_path / "preprocessor_config.json").unlink()
    loaded = load_model(tmp_path / "model.radpl")[0]
    np.testing.assert_array_equal(loaded.transform(images), model[0].transform(images))
    assert "mean=(127.5, 127.5, 127.5)" in describe([loaded])


def test_a_bare_network_gets_pixels_from_0_to_1_with_a_warning(network):
    with pytest.warns(NetworkWarning, match="with mean=0 and scale=255"):
        np.testing.assert_allclose(received(network), [0.2, 0.4, 0.8], atol=1e-6)
    with pytest.warns(NetworkWarning, match="with mean=51 and scale=255"):
        np.testing.assert_allclose(received(network, mean=51), [0, 0.2, 0.6], atol=1e-6)


def test_a_network_that_takes_bytes_needs_no_values(tmp_path):
    np.testing.assert_allclose(received(write_network(tmp_path / "own.onnx", dtype=TensorProto.UINT8)), IMAGE[0, 0])


def test_a_command_warns_once_and_what_it_suggests_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_network("my net.onnx")
    fit = ["fit", write_images(tmp_path / "images", *stripes()), "--method", "nn", "--features"]
    printed = radpl(*fit, "embed:my net.onnx", "-o", "first").stderr
    assert printed.count("warning: my net.onnx gets") == 1
    option, call, steps = re.search(r"--features (.+) in a command, (.+) in Python, or `(.+)`", printed).groups()
    assert "warning: my net.onnx" not in radpl(*fit, *shlex.split(option), "-o", "second").stderr
    stages = [load_model("second")[0], eval(call), make_stage(*plain_yaml().load(steps)["steps"])]
    assert [list(stage.scale) for stage in stages] == [[0.229, 0.224, 0.225]] * 3


def test_an_onnx_file_given_as_the_network_is_shown_its_place(network):
    with pytest.raises(RadplError, match=r"goes to the stage `embed`.*--features 'embed:.*own\.onnx:mean="):
        Candidates(network=network).fit([IMAGE])


def test_a_dinov2_of_ones_own_gets_the_values_in_its_folder(tiny_dinov2, tmp_path):
    mean, scale = np.array([0.6, 0.5, 0.4]), np.array([0.4, 0.5, 0.6])
    describe_in(own := write_dinov2(tmp_path / "own"), {"image_mean": list(mean), "image_std": list(scale)})
    image = resize(load_sample_image("flower.jpg"), (56, 56))
    equivalent = (image / 255 - mean) / scale * dinov2.SCALE + dinov2.MEAN
    stage = Embedding(own, size=56).fit([image])
    expected, unconverted = Embedding(tiny_dinov2, size=56).fit_transform([equivalent.round().astype(np.uint8), image])
    (found,) = stage.transform([image])
    assert np.linalg.norm(found - expected) < 0.2 * np.linalg.norm(unconverted - expected)
