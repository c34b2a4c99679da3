"""Small models of `transformers` on PyTorch, which `make test-slow` installs."""

import json
from collections import Counter
from dataclasses import astuple

import numpy as np
import pytest
from PIL import Image
from safetensors.numpy import load_file, save_file

from radpl import AutoRADPL, RadplError, load_model, save_model
from radpl._utils.gram import unit_rows
from radpl.export.whole import exported
from radpl.features import Candidates, Embedding
from radpl.features.networks.catalog import resolve_network
from radpl.features.networks.pretrained import NETWORK_SETS
from radpl.features.networks.pytorch import devices
from radpl.model import Model
from radpl.solvers.margins import Margin
from tests.samples import scenes, stripes
from tests.torch_networks import write_model

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("torch")]

IMAGES, LABELS = stripes(per_class=3)
PHOTOGRAPHS = [np.random.RandomState(side).randint(0, 256, (side, 70, 3), np.uint8) for side in (50, 70, 110)]


@pytest.fixture(autouse=True)
def float32(monkeypatch):
    monkeypatch.setenv("RADPL_PRECISION", "float32")


def edit_config(folder, **changes):
    path = folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def own_outputs(folder, images):
    import torch
    from transformers import AutoImageProcessor, AutoModel

    model, processor = (
        AutoModel.from_pretrained(folder).eval(),
        AutoImageProcessor.from_pretrained(folder, backend="pil"),
    )
    run = getattr(model, "get_image_features", model)
    with torch.inference_mode():
        return run(**processor(list(map(Image.fromarray, images)), return_tensors="pt"), output_hidden_states=True)


@pytest.mark.parametrize("kind", ["resnet", "siglip", "clip"])
def test_embed_is_the_pooled_output_of_transformers(tmp_path, kind):
    expected = own_outputs(write_model(tmp_path, kind), PHOTOGRAPHS).pooler_output.flatten(1)
    np.testing.assert_allclose(Embedding(tmp_path).fit_transform(PHOTOGRAPHS), expected, atol=1e-5)


@pytest.mark.parametrize("saving", [{}, {"max_shard_size": "60KB"}])
def test_a_checkpoint_with_no_pooler_gives_its_class_token_and_its_patches(tmp_path, saving):
    outputs = own_outputs(write_model(tmp_path, "vit", **saving), PHOTOGRAPHS)
    stage = Candidates(NETWORK_SETS, network=tmp_path)
    blocks = stage.marked(stage.fit_transform(PHOTOGRAPHS)).by_name(list(NETWORK_SETS))
    np.testing.assert_allclose(blocks["embed"], outputs.last_hidden_state[:, 0], atol=1e-5)
    patches = outputs.hidden_states[2][:, 1:].numpy()
    patches = (patches - patches.mean(axis=2, keepdims=True)) / patches.std(axis=2, keepdims=True)
    np.testing.assert_allclose(blocks["textures"][:, 64:128], np.hstack([patches.mean(1), patches.std(1)]), atol=1e-3)
    np.testing.assert_allclose(blocks["parts"][:, :32], patches[:, [5, 6, 9, 10]].mean(axis=1), atol=1e-3)


def test_grey_and_float_images_give_the_features_of_the_same_in_rgb_bytes(tmp_path):
    grey = [image[..., 0] for image in PHOTOGRAPHS]
    expected = Embedding(write_model(tmp_path, "vit")).fit_transform([np.dstack([image] * 3) for image in grey])
    for images in (grey, [image / 255 for image in grey]):
        np.testing.assert_allclose(Embedding(tmp_path).fit_transform(images), expected, atol=1e-5)


@pytest.mark.parametrize("kind", ["siglip", "clip"])
def test_texts_are_those_of_transformers_at_full_length(tmp_path, kind):
    import torch
    from transformers import AutoModel, AutoTokenizer

    texts, folder = ["a photo of c0.", "stripes " * 30], write_model(tmp_path, kind)
    tokenizer = AutoTokenizer.from_pretrained(folder)
    tokens = tokenizer(texts, padding="max_length", max_length=12, truncation=True, return_tensors="pt")
    with torch.inference_mode():
        expected = AutoModel.from_pretrained(folder).get_text_features(**tokens).pooler_output
    np.testing.assert_allclose(resolve_network(folder).text_features(texts, [], None), expected, atol=1e-5)


def test_a_tokenizer_may_allow_fewer_tokens_than_the_model_has_positions(tmp_path):
    path = write_model(tmp_path, "siglip") / "tokenizer_config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"model_max_length": 3}))
    first, second = resolve_network(tmp_path).text_features(["a photo of c0", "a photo of c1"], [], None)
    np.testing.assert_allclose(first, second, atol=1e-6)


def test_a_model_with_one_channel_gets_grey_images(tmp_path):
    stage = Embedding(write_model(tmp_path, "grey")).fit(PHOTOGRAPHS)
    grey = [np.asarray(Image.fromarray(image).convert("L")) for image in PHOTOGRAPHS]
    np.testing.assert_allclose(stage.transform(PHOTOGRAPHS), stage.transform(grey), atol=1e-5)


def test_a_classifier_that_kept_only_the_encoder_of_images_gives_that_encoders_output(tmp_path):
    import torch
    from transformers import AutoImageProcessor, AutoModelForImageClassification

    folder = write_model(tmp_path, "clip classifier")
    processor = AutoImageProcessor.from_pretrained(folder, backend="pil")
    encoder = AutoModelForImageClassification.from_pretrained(folder).vision_model
    with torch.inference_mode():
        expected = encoder(**processor(list(map(Image.fromarray, PHOTOGRAPHS)), return_tensors="pt")).pooler_output
    np.testing.assert_allclose(Embedding(folder).fit_transform(PHOTOGRAPHS), expected, atol=1e-5)
    assert resolve_network(folder).text_block is None


@pytest.mark.parametrize(
    ("n_tokens", "size", "grid"),
    [
        (196, (224, 224), (14, 14)),
        (1 + 4 + 256, (224, 224), (16, 16)),
        (1 + 16 * 21, (224, 298), (16, 21)),
        (1 + 4 + 23 * 16, (335, 224), (23, 16)),
        (8 * 11, (250, 330), (8, 11)),
    ],
)
def test_tokens_are_laid_out_on_the_grid_of_the_input(n_tokens, size, grid):
    from radpl.features.networks.pytorch.patches import grid_size

    assert grid_size(n_tokens, size) == grid


@pytest.mark.parametrize("shape", [(1, 4, 6, 32), (1, 32, 4, 6), (1, 4, 4, 6)])
def test_a_map_is_laid_out_by_the_proportions_of_the_input(shape):
    import torch

    from radpl.features.networks.pytorch.patches import as_grid

    assert as_grid(torch.zeros(shape), (64, 96)).shape[1:3] == (4, 6)


def test_a_very_thin_image_does_not_become_a_huge_input(tmp_path, monkeypatch):
    from radpl.features.networks.pytorch.model import TorchModel

    stage, shapes, forward = Embedding(write_model(tmp_path, "uncropped")).fit(IMAGES), [], TorchModel.forward

    def recording(model, batch):
        shapes.append(batch["pixel_values"].shape[2:])
        return forward(model, batch)

    monkeypatch.setattr(TorchModel, "forward", recording)
    assert stage.transform([np.zeros((1, 640, 3), np.uint8), np.zeros((1, 1, 3), np.uint8)]).shape == (2, 32)
    assert sorted(shapes) == [(64, 64), (64, 2048)]


def test_a_batch_that_does_not_fit_in_memory_is_divided(tmp_path, monkeypatch):
    import torch

    from radpl.features.networks.pytorch.model import TorchModel

    monkeypatch.setenv("RADPL_CACHE", "off")
    stage, forward = Embedding(write_model(tmp_path, "vit")), TorchModel.forward
    expected = stage.fit_transform(IMAGES)

    def limited(model, batch):
        if len(batch["pixel_values"]) > capacity:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return forward(model, batch)

    monkeypatch.setattr(TorchModel, "forward", limited)
    capacity = 3
    np.testing.assert_allclose(stage.transform(IMAGES), expected, atol=1e-5)
    capacity = 0
    with pytest.raises(RadplError, match="out of memory"):
        stage.transform(IMAGES)


@pytest.mark.parametrize(
    ("is_usable", "setting", "expected"),
    [(False, None, ("cpu",)), (True, None, ("cuda", "bfloat16")), (True, "cuda:1", ("cuda:1", "float16"))],
)
def test_a_gpu_is_used_only_if_it_works_and_in_a_precision_that_it_has(monkeypatch, is_usable, setting, expected):
    import torch

    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: is_usable)
    monkeypatch.setattr(torch.cuda, "get_device_name", str)
    monkeypatch.setattr(torch.cuda, "get_device_capability", {"cuda": (9, 0), "cuda:1": (7, 5)}.get)
    assert astuple(devices._placement.__wrapped__(setting, None))[: len(expected)] == expected


def test_precisions_share_no_cache_entry(tmp_path, cache, monkeypatch):
    from radpl.features.networks.pytorch.model import TorchModel

    stage, counts, sets = Embedding(write_model(tmp_path, "vit")).fit(IMAGES), Counter(), TorchModel.sets

    def counting(model, images):
        counts[str(model.module.dtype)] += len(images)
        return sets(model, images)

    monkeypatch.setattr(TorchModel, "sets", counting)
    rows = []
    for precision in ("float32", "bfloat16", "float32", "bfloat16"):
        monkeypatch.setenv("RADPL_PRECISION", precision)
        rows.append(stage.transform(IMAGES))
    assert counts == {"torch.float32": len(IMAGES), "torch.bfloat16": len(IMAGES)}
    np.testing.assert_array_equal(rows[:2], rows[2:])
    assert 0 < np.abs(rows[0] - rows[1]).max() < 0.1


def test_a_dinov2_gives_the_same_on_pytorch_and_a_model_moves_between_the_two(tiny_dinov2, passes):
    images = list(scenes(4))
    for stage in (
        Candidates(NETWORK_SETS, network=tiny_dinov2),
        Embedding(tiny_dinov2, size=(56, 112), output="parts"),
    ):
        on_onnx = stage.fit_transform(images)
        passes.clear()
        on_torch = stage.set_params(device="torch").transform(images)
        assert passes.total() == 0
        assert 0.995 < np.vecdot(unit_rows(on_onnx), unit_rows(on_torch)).min() < 1 - 1e-7
    model, (new, _) = AutoRADPL(network=tiny_dinov2).fit(IMAGES, LABELS), stripes(seed=1)
    assert model.predict(new).tolist() == model.set_params(device="torch").predict(new).tolist()


def test_a_stored_model_predicts_the_same_and_export_refuses_it_by_name(tmp_path, tiny_dinov2):
    folder = write_model(tmp_path / "reader", "siglip")
    model = AutoRADPL(network=f"{tiny_dinov2}+{folder}", candidates=["embed"]).fit(IMAGES, LABELS)
    assert model.name_trust_.shape == (3,)
    save_model(model, tmp_path / "model.radpl")
    np.testing.assert_array_equal(
        load_model(tmp_path / "model.radpl").predict_proba(IMAGES), model.predict_proba(IMAGES)
    )
    assert {"torch", "transformers", "onnxruntime"} <= Model.of(model).requirements
    with pytest.raises(RadplError, match="the network reader cannot be exported"):
        exported(Model.of(AutoRADPL(network=folder, candidates=["embed"]).fit(IMAGES, LABELS)))


@pytest.mark.parametrize("kind", ["vit", "resnet", "siglip", "clip"])
def test_a_heat_map_adds_up_to_the_margin_and_is_zero_where_the_network_does_not_look(tmp_path, kind):
    images, labels = stripes(2, 3, shape=(40, 160))
    model = AutoRADPL(network=write_model(tmp_path, kind), candidates=NETWORK_SETS).fit(images, labels)
    (heat,) = model.heat_maps(images[:1])
    margin = model._margin(model._bank.rows(model._images(images[:1])), np.array([[-1.0, 1.0]]))
    assert heat.mean() == pytest.approx(margin.effects.sum(), rel=0.05)
    assert heat.std() > 0
    assert heat[:, :20].any() == (kind != "resnet")


@pytest.mark.parametrize("gives_copies", [False, True])
def test_a_heat_map_finds_the_last_layer_whose_patches_count(tmp_path, monkeypatch, gives_copies):
    from radpl.features.networks.pytorch.model import TorchModel

    effects, forward = resolve_network(write_model(tmp_path, "pvt")).set_effects([]), TorchModel.forward

    def with_copies(model, batch):
        pooled, layers = forward(model, batch)
        return pooled, tuple(layer.clone() for layer in layers)

    if gives_copies:
        monkeypatch.setattr(TorchModel, "forward", with_copies)
    slopes = np.random.RandomState(0).normal(size=48)
    (grid,) = effects(PHOTOGRAPHS[0], {"embed": Margin(np.zeros(48), slopes, np.zeros(48))})
    assert grid.std() > 1e-6


def test_code_that_a_configuration_names_is_never_run(tmp_path):
    folder, ran = write_model(tmp_path / "net", "vit"), tmp_path / "ran"
    expected = Embedding(folder).fit_transform(IMAGES)
    (folder / "own.py").write_text(f"open({str(ran)!r}, 'w').close()")
    edit_config(folder, attn_implementation="owner/kernel", auto_map={"AutoModel": "own.Model"})
    np.testing.assert_array_equal(Embedding(folder).fit_transform(IMAGES), expected)
    edit_config(folder, model_type="own", auto_map={"AutoModel": "own.Model", "AutoConfig": "own.Config"})
    with pytest.raises(RadplError, match="transformers cannot load the network net"):
        Embedding(folder).fit(IMAGES)
    assert not ran.exists()


def without_a_layer(folder):
    weights = load_file(folder / "model.safetensors")
    save_file({name: each for name, each in weights.items() if ".3." not in name}, folder / "model.safetensors")


@pytest.mark.parametrize(
    ("kind", "damage", "message"),
    [
        ("vit", without_a_layer, "lacks 16 of its arrays of weights"),
        ("vit", lambda folder: (folder / "model.safetensors").write_bytes(b"12"), "transformers cannot load"),
        ("vit", lambda folder: (folder / "preprocessor_config.json").unlink(), "image processor"),
        ("vit", lambda folder: edit_config(folder, hidden_size=16), "transformers cannot load"),
        ("bert", lambda folder: None, "is a BertModel, which takes no images"),
        ("mae", lambda folder: None, "different features each time"),
    ],
)
def test_a_bad_model_is_named(tmp_path, kind, damage, message):
    damage(write_model(tmp_path, kind))
    with pytest.raises(RadplError, match=message):
        AutoRADPL(network=tmp_path).fit(IMAGES, LABELS)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"device": "cuda:99"}, "finds no device cuda:99"), ({"size": 64}, "own preprocessing and pooling; leave size")],
)
def test_a_setting_that_cannot_be_met_is_named(tmp_path, settings, message):
    with pytest.raises(RadplError, match=message):
        Embedding(write_model(tmp_path, "vit"), **settings).fit(IMAGES)
