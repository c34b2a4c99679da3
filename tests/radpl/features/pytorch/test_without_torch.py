"""What happens before PyTorch is imported: the settings, the files of a model, and the error for a missing extra."""

import json

import pytest

from radpl import AutoRADPL, RadplError
from radpl.features.networks.catalog import find_network
from radpl.features.networks.pytorch import devices
from radpl.features.networks.pytorch.snapshot import INDEX_FILE, check_plain_weights
from tests.networks import write_dinov2
from tests.samples import stripes

IMAGES, LABELS = stripes(per_class=2)


@pytest.fixture
def folder(tmp_path):
    return write_dinov2(tmp_path / "net", model_type="vit")


@pytest.mark.parametrize("network", ["siglip2-base", "hf:microsoft/resnet-50", "efficientnet-lite0+siglip2-base"])
def test_a_missing_extra_gives_the_install_command_before_any_download(monkeypatch, network):
    monkeypatch.setattr(devices, "find_spec", lambda name: None)
    with pytest.raises(RadplError, match=r"needs PyTorch.* radpl\[torch\].*pip install '\.\[torch\]'"):
        AutoRADPL(network=network).fit(IMAGES, LABELS)


def test_a_dinov2_needs_the_extra_only_for_another_device(monkeypatch, tiny_dinov2):
    monkeypatch.setattr(devices, "find_spec", lambda name: None)
    monkeypatch.setenv("RADPL_DEVICE", "cuda")
    assert AutoRADPL(network=tiny_dinov2, device="cpu").fit(IMAGES, LABELS).score(IMAGES, LABELS) == 1
    with pytest.raises(RadplError, match="running the network tiny on cuda needs PyTorch"):
        AutoRADPL(network=tiny_dinov2).fit(IMAGES, LABELS)


@pytest.mark.parametrize("device", ["gpu", "cuda:x", "cuda:01", 0, ""])
def test_a_bad_device_is_named(device):
    with pytest.raises(RadplError, match="device must be cpu, cuda"):
        AutoRADPL(device=device).fit(IMAGES, LABELS)


def test_the_digest_covers_the_preprocessing_and_no_other_files(folder):
    before = find_network(folder).digest
    (folder / "README.md").write_text("A network.")
    assert find_network(folder).digest == before
    (folder / "preprocessor_config.json").write_text("{}")
    assert find_network(folder).digest != before


def test_a_changed_folder_is_not_taken_for_the_network(folder):
    snapshot = find_network(folder).snapshot
    assert snapshot.find("net", []) == folder
    (folder / "preprocessor_config.json").write_text("{}")
    with pytest.raises(RadplError, match="the network 'net' that the model was fitted with has changed"):
        snapshot.find("net", [])


def test_a_dinov2_in_bfloat16_is_left_to_pytorch(tmp_path):
    assert find_network(write_dinov2(tmp_path / "net", dtype="bfloat16")).needs_torch


def test_a_path_beside_the_networks_folder_is_named(folder):
    with pytest.raises(RadplError, match="is a file; name the folder that holds it"):
        find_network(folder / "model.safetensors")
    with pytest.raises(RadplError, match=r"it has no config\.json"):
        find_network(folder.parent)


@pytest.mark.parametrize(("content", "cause"), [("\ufeff{}", "BOM"), ('{"size": 32,}', "line 1 column 13")])
def test_settings_that_transformers_cannot_read_are_named_with_the_cause(folder, content, cause):
    (folder / "preprocessor_config.json").write_text(content, "utf-8")
    with pytest.raises(RadplError, match=rf"preprocessor_config\.json: .*{cause}"):
        check_plain_weights(folder)


def test_pickled_weights_are_refused(folder):
    (folder / "model.safetensors").rename(folder / "pytorch_model.bin")
    with pytest.raises(RadplError, match=r"no model\.safetensors; weights in other formats .* are never loaded"):
        find_network(folder)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("config.json", {"transformers_weights": "adapter_model.bin"}, "takes its weights from other files"),
        (INDEX_FILE, {"weight_map": {"layer": "shard.bin"}}, "takes its weights from other files"),
        ("config.json", {"vision_config": {"quantization_config": {"bits": 4}}}, "it is quantised"),
        ("adapter_config.json", {}, "it holds an adapter"),
    ],
)
def test_a_folder_that_leads_to_other_weights_or_code_is_refused(folder, name, content, message):
    check_plain_weights(folder)
    (folder / name).write_text(json.dumps(content))
    with pytest.raises(RadplError, match=message):
        check_plain_weights(folder)
