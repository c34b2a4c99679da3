"""DINOv2's graph, on a small network of random weights."""

import pickle
import shutil

import numpy as np
import onnx
import pytest
from scipy.special import erf, softmax
from sklearn.datasets import load_sample_image

from radpl import AutoRADPL, NetworkWarning, RadplError, load_model, save_model
from radpl.features import Candidates, Embedding
from radpl.features.networks import catalog
from radpl.features.networks.catalog import find_network
from radpl.features.networks.dinov2 import MEAN, SCALE, TokenReader
from radpl.features.networks.products import FloatProducts, Int8Products, quantised
from radpl.features.networks.runtime import Network
from radpl.images.pixels import resize
from tests.networks import DEPTH, HEADS, STORED_SIDE, WIDTH, dinov2_weights, write_dinov2
from tests.samples import stripes

FLOWER = load_sample_image("flower.jpg")
IMAGES, LABELS = stripes(per_class=3)
SETS = ["embed", "textures", "parts"]


def resampled(values, count):
    """Resample bicubically along the first axis, one point at a time."""
    points = []
    for index in range(count):
        centre = (index + 0.5) * len(values) / count - 0.5
        point = 0
        for tap in range(int(np.floor(centre)) - 1, int(np.floor(centre)) + 3):
            x, a = abs(centre - tap), -0.75
            weight = (a + 2) * x**3 - (a + 3) * x**2 + 1 if x <= 1 else a * (x**3 - 5 * x**2 + 8 * x - 4)
            point = point + weight * values[min(max(tap, 0), len(values) - 1)]
        points.append(point)
    return np.array(points)


def forward_tokens(image, state):
    """Compute the output, and the patches after each block, with none of the graph's folding, rotation or shortcuts."""

    def standardised(tokens):
        return (tokens - tokens.mean(axis=1, keepdims=True)) / np.sqrt(tokens.var(axis=1, keepdims=True) + 1e-6)

    def norm(tokens, name):
        return standardised(tokens) * state[f"{name}.weight"] + state[f"{name}.bias"]

    def linear(tokens, name):
        return tokens @ state[f"{name}.weight"].reshape(len(state[f"{name}.bias"]), -1).T + state[f"{name}.bias"]

    pixels = (image / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    down, across = image.shape[0] // 14, image.shape[1] // 14
    patches = [
        pixels[14 * i : 14 * i + 14, 14 * j : 14 * j + 14].transpose(2, 0, 1).ravel()
        for i, j in np.ndindex(down, across)
    ]
    first, *stored = state["embeddings.position_embeddings"][0]
    positions = [resampled(row, across) for row in resampled(np.reshape(stored, (STORED_SIDE, STORED_SIDE, -1)), down)]
    tokens = linear(np.array(patches), "embeddings.patch_embeddings.projection") + np.concatenate(positions)
    tokens, grids = np.vstack([state["embeddings.cls_token"][0] + first, tokens]), {}
    for index in range(DEPTH):
        block = f"encoder.layer.{index}"
        normed = norm(tokens, f"{block}.norm1")
        split = [
            np.hsplit(linear(normed, f"{block}.attention.attention.{name}"), HEADS)
            for name in ("query", "key", "value")
        ]
        heads = [softmax(q @ k.T / np.sqrt(WIDTH / HEADS), axis=1) @ v for q, k, v in zip(*split, strict=True)]
        tokens = tokens + state[f"{block}.layer_scale1.lambda1"] * linear(
            np.hstack(heads), f"{block}.attention.output.dense"
        )
        hidden = linear(norm(tokens, f"{block}.norm2"), f"{block}.mlp.fc1")
        hidden = hidden * (1 + erf(hidden / np.sqrt(2))) / 2
        tokens = tokens + state[f"{block}.layer_scale2.lambda1"] * linear(hidden, f"{block}.mlp.fc2")
        grids[index + 1] = standardised(tokens)[1:].reshape(down, across, -1)
    return norm(tokens, "layernorm"), grids


def forward(image, state):
    """Compute the three sets of features in float64."""
    output, grids = forward_tokens(image, state)
    down, across, _ = grids[1].shape
    textures = [statistic(grids[after], axis=(0, 1)) for after in (1, 2, 3) for statistic in (np.mean, np.std)]
    middle = np.s_[down // 4 : down - down // 4, across // 4 : across - across // 4]
    parts = [grids[after][middle].mean(axis=(0, 1)) for after in (2, 3, 3)]
    return [output[0], np.concatenate(textures), np.concatenate(parts)]


def cosine(left, right):
    return left @ right / np.linalg.norm(left) / np.linalg.norm(right)


def sets_of(folder, image, products):
    graph = find_network(folder).graph(folder / "model.safetensors", image.shape[:2], products)
    return Network(graph, "tiny").run(image, SETS, MEAN, SCALE)


@pytest.mark.parametrize("size", [(224, 224), (56, 126)])
def test_both_graphs_match_an_independent_forward_pass(tiny_dinov2, size):
    image = resize(FLOWER, size)
    exact, quick = (sets_of(tiny_dinov2, image, products) for products in (FloatProducts, Int8Products))
    for ours, rough, expected in zip(exact, quick, forward(image, dinov2_weights()), strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-4)
        assert 0.999 < cosine(rough, expected) < 1 - 1e-7


@pytest.mark.parametrize("size", [(14, 14), (56, 126), (224, 28)])
def test_one_graph_gives_the_tokens_of_any_grid(tiny_dinov2, size):
    image, network, blocks = resize(FLOWER, size), find_network(tiny_dinov2), (DEPTH, 2, 2)
    output, grids = forward_tokens(image, dinov2_weights())
    graph = network.token_graph(tiny_dinov2 / "model.safetensors", blocks, FloatProducts)
    exact, quick = TokenReader(Network(graph, "tiny"), blocks)(image), network.token_reader([], blocks)(image)
    np.testing.assert_allclose(exact.patches, [output[1:].reshape(grids[2].shape), grids[2], grids[2]], atol=1e-4)
    np.testing.assert_allclose(exact.class_tokens[0], output[0], atol=1e-4)
    assert 0.999 < cosine(quick.patches.ravel(), exact.patches.ravel()) < 1 - 1e-7


def test_the_stages_give_the_int8_graphs_sets_of_a_bicubic_square(tiny_dinov2):
    expected = sets_of(tiny_dinov2, resize(FLOWER, (224, 224)), Int8Products)
    np.testing.assert_array_equal(Candidates(SETS, network=tiny_dinov2).fit_transform([FLOWER])[0], np.hstack(expected))
    np.testing.assert_array_equal(Embedding(tiny_dinov2).fit_transform([IMAGES[0], FLOWER])[1], expected[0])


def test_floats_with_hard_edges_reach_the_network_as_their_bytes_do(tiny_dinov2):
    image = 255 * np.random.RandomState(0).randint(2, size=(8, 8), dtype=np.uint8)
    shrink = find_network(tiny_dinov2).extractor([]).shrink
    np.testing.assert_allclose(shrink(image * np.float32(0.999)), shrink(image), atol=2)


def test_the_graph_has_only_standard_operators(tiny_dinov2):
    graph = find_network(tiny_dinov2).graph(tiny_dinov2 / "model.safetensors", (28, 28), Int8Products)
    nodes = onnx.load_from_string(graph).graph.node
    assert {node.domain for node in nodes} == {""}
    assert "MatMulInteger" in {node.op_type for node in nodes}


def test_a_network_that_int8_distorts_runs_in_float32(tmp_path):
    """One hidden unit is huge in every token but has no effect, so that in int8 it rounds the others to zero."""
    weights = dinov2_weights()
    for index in range(DEPTH):
        weights[f"encoder.layer.{index}.mlp.fc1.bias"][0] = 1e4
        weights[f"encoder.layer.{index}.mlp.fc2.weight"][:, 0] = 0
    image = resize(FLOWER, (56, 56))
    with pytest.warns(NetworkWarning, match="runs in float32, which is slower, because int8 distorts"):
        found = Embedding(write_dinov2(tmp_path / "outlying", weights), size=56).fit_transform([image])
    np.testing.assert_allclose(found[0], forward(image, weights)[0], atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_no_two_neighbouring_weights_can_saturate_a_processor_without_vnni(seed):
    rng = np.random.RandomState(seed)
    weights = rng.randn(64, 40) + rng.randn(40)
    weights[:, 0] = 0
    integers, scales = quantised(weights)
    pairs = integers.astype(int).reshape(32, 2, 40)
    worst = 255 * max(pairs.clip(min=0).sum(axis=1).max(), -pairs.clip(max=0).sum(axis=1).min())
    assert 32000 < worst < 2**15
    assert (np.abs(integers * scales - weights) <= scales / 2 + 1e-12).all()


def test_auto_starts_from_all_three_sets_and_says_which_network(tiny_dinov2):
    model = AutoRADPL(network=tiny_dinov2).fit(*stripes(per_class=1))
    assert model.network_ == "tiny"
    assert model.features_ == dict.fromkeys(SETS, 1 / 3)
    assert "The network behind the features, tiny," in model.summary()
    assert AutoRADPL(network=tiny_dinov2, candidates=["pixels"]).fit(IMAGES, LABELS).network_ is None


def test_a_model_finds_its_folder_again_or_says_what_is_wrong(tiny_dinov2, tmp_path, monkeypatch):
    folder = shutil.copytree(tiny_dinov2, tmp_path / "first" / "tiny")
    model = AutoRADPL(network=folder, candidates=SETS).fit(IMAGES, LABELS)
    save_model(model, saved := tmp_path / "model.radpl")
    expected = model.residuals(IMAGES)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).residuals(IMAGES), expected)

    write_dinov2(folder, dinov2_weights(seed=1))
    with pytest.raises(RadplError, match=r"tiny' that the model was fitted with has changed \(SHA-256 "):
        load_model(saved).predict(IMAGES)
    shutil.rmtree(folder)
    with pytest.raises(RadplError, match=r"is missing .* beside the model as the folder tiny"):
        load_model(saved).predict(IMAGES)
    np.testing.assert_array_equal(load_model(saved).set_params(network=tiny_dinov2).residuals(IMAGES), expected)
    np.testing.assert_array_equal(load_model(shutil.copy(saved, tiny_dinov2.parent)).residuals(IMAGES), expected)
    monkeypatch.setenv("RADPL_NETWORKS", str(tiny_dinov2.parent))
    np.testing.assert_array_equal(load_model(saved).residuals(IMAGES), expected)


def test_a_folder_with_a_known_networks_weights_is_that_network(tiny_dinov2, tmp_path, monkeypatch):
    known = find_network(tiny_dinov2)
    monkeypatch.setitem(catalog.NETWORKS, "tiny", known)
    shutil.copy(tiny_dinov2 / "model.safetensors", tmp_path)
    found = find_network(tmp_path)
    assert found.name == "tiny"
    assert found.checkpoint.folder == str(tmp_path)
    assert found.gives_the_same_as(known)


def test_rows_of_one_network_are_never_taken_for_anothers(tiny_dinov2):
    stage = Candidates(SETS, network=tiny_dinov2)
    rows, plain = stage.marked(stage.fit_transform(IMAGES)), Candidates(SETS, network="efficientnet-lite0").fit(IMAGES)
    with pytest.raises(RadplError, match="run with the network tiny, but efficientnet-lite0 is asked for"):
        AutoRADPL(network="efficientnet-lite0").fit(rows, LABELS)
    with pytest.raises(RadplError, match="run with the network efficientnet-lite0, but tiny is asked for"):
        AutoRADPL().fit(rows, LABELS).predict(plain.marked(plain.transform(IMAGES)))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "model.safetensors").unlink(), r"it has no model\.safetensors"),
        (lambda folder: (folder / "config.json").unlink(), r"config\.json: there is no such file"),
        (lambda folder: (folder / "config.json").write_text("{"), r"config\.json: it is not a network's config"),
        (lambda folder: (folder / "model.safetensors").write_bytes(b"\x80\x04."), "truncated or damaged"),
        (lambda folder: write_dinov2(folder, hidden_size=None), "hidden_size must be a whole number"),
        (lambda folder: write_dinov2(folder, num_hidden_layers=2), "does not have the 2 blocks"),
        (lambda folder: write_dinov2(folder, num_attention_heads=5), "cannot be shared among 5 heads"),
    ],
)
def test_a_bad_folder_is_named(tmp_path, damage, message):
    damage(write_dinov2(tmp_path))
    with pytest.raises(RadplError, match=message):
        AutoRADPL(network=tmp_path).fit(IMAGES, LABELS)


@pytest.mark.parametrize("settings", [{"model_type": "clip"}, {"use_swiglu_ffn": True}])
def test_a_folder_that_our_graph_cannot_run_is_left_to_pytorch(tmp_path, settings):
    assert not find_network(write_dinov2(tmp_path)).needs_torch
    assert find_network(write_dinov2(tmp_path, **settings)).needs_torch
