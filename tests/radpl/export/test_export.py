"""An exported file agrees with its model, on samples that the export's own check has not seen."""

import json
from dataclasses import replace

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
from onnx import TensorProto, helper
from sklearn.datasets import load_wine
from sklearn.pipeline import make_pipeline

from radpl import RADPL, RADPLCV, AutoRADPL, KernelRADPL, RadplError, load_model
from radpl.baselines import DPL
from radpl.export import pixels, scores, stages
from radpl.export.tensors import Tensor
from radpl.export.whole import exported
from radpl.features import LDA, PCA, Embedding, Illumination, Pixels, RandomFaces, SpatialPyramid, Whitening
from radpl.features.networks.graph import Graph
from radpl.features.networks.runtime import network_resize
from radpl.features.sets import PLAIN_SETS
from radpl.images.pixels import resize, to_colour
from radpl.model import Model
from tests.flows.support import CHECKOUT
from tests.networks import write_graph, write_network
from tests.samples import blobs, subspaces, textures


def coloured(per_class, seed):
    """Return colour images of several sizes, some larger than a network's input, and their labels."""
    images, labels = textures(per_class=per_class, seed=seed)
    sizes = [(48, 48), (30, 90), (260, 240), (100, 70)]
    tinted = [np.stack([image, image.T, 255 - image], axis=2) for image in images]
    return [resize(image, sizes[index % 4]) for index, image in enumerate(tinted)], labels


IMAGES, LABELS = coloured(4, seed=0)
NEW = [*coloured(2, seed=1)[0], to_colour(textures()[0][0])]


def opened(estimator):
    content = exported(Model.of(estimator))
    onnx.checker.check_model(graph := onnx.load_from_string(content), full_check=True)
    assert {node.domain for node in graph.graph.node} == {""}
    return onnxruntime.InferenceSession(content)


def assert_same_answers(estimator, samples, probabilities, familiarity):
    wanted = Model.of(estimator).answers(samples)
    np.testing.assert_allclose(probabilities, estimator.predict_proba(samples), atol=2e-3)
    np.testing.assert_allclose(familiarity, wanted.familiarity, atol=2e-3)


def assert_same_on_images(estimator):
    session = opened(estimator)
    answers = [session.run(["probabilities", "familiarity"], {"image": image}) for image in NEW]
    assert_same_answers(estimator, NEW, *map(np.array, zip(*answers, strict=True)))
    probabilities, familiarity = session.run(None, {"image": np.full((20, 1, 3), 7, np.uint8)})
    assert probabilities.sum() == pytest.approx(1)
    assert familiarity == 0


def assert_same_on_rows(estimator, rows):
    rows = rows.astype(np.float32)
    assert_same_answers(estimator, rows, *opened(estimator).run(["probabilities", "familiarity"], {"rows": rows}))


@pytest.mark.parametrize(
    "shape", [(1, 1), (3, 500), (112, 92), (224, 224), (224, 301), (700, 333), (250, 60), (20, 30)]
)
def test_resizing_is_pillows_bit_for_bit(shape):
    graph = Graph("resize", {"image": (np.float64, [3, "height", "width"])}, 20)
    pixels.resize(Tensor(graph, "image"), (32, 40)).named("small")
    pixels.network_resize(Tensor(graph, "image"), (224, 224)).named("square")
    model = graph.model(dict.fromkeys(["small", "square"], (np.float64, None)))
    image = np.random.RandomState(0).randint(0, 256, (*shape, 3), np.uint8)
    found = onnxruntime.InferenceSession(model.SerializeToString()).run(None, {"image": image.transpose(2, 0, 1) / 1})
    for ours, pillows in zip(found, [resize(image, (32, 40)), network_resize(image, (224, 224))], strict=True):
        np.testing.assert_array_equal(ours.transpose(1, 2, 0), pillows)


@pytest.mark.parametrize("name", [*PLAIN_SETS, "embed", "textures", "parts"])
def test_every_set_that_auto_can_choose(name):
    assert_same_on_images(AutoRADPL(candidates=[name], network="efficientnet-lite0").fit(IMAGES, LABELS))


def test_a_mixture_of_dinov2s_sets_with_unlabelled_images(tiny_dinov2):
    model = AutoRADPL(candidates=["embed", "textures", "parts"], network=tiny_dinov2, whitening=0.25)
    model.fit(IMAGES, LABELS, unlabelled=coloured(10, seed=2)[0])
    assert len(model.features_) > 1
    assert model.pile_.pair is not None
    assert_same_on_images(model)


@pytest.mark.parametrize(
    "steps",
    [
        [Pixels(12), RADPL(probability=True)],
        [Pixels((6, 9), colour=True), Whitening(), KernelRADPL()],
        [Pixels(None), PCA(8, centre=True), LDA(), KernelRADPL(normalize=False)],
        [RandomFaces(8, colour=True), RADPL(probability=True)],
        [Embedding("efficientnet-lite0", size=(64, 96), output="group3", colour=False), KernelRADPL()],
    ],
    ids=lambda steps: "-".join(type(step).__name__ for step in steps),
)
@pytest.mark.filterwarnings("ignore::radpl.errors.SignWarning")
def test_stages_on_images(steps):
    assert_same_on_images(make_pipeline(*steps).fit(IMAGES, LABELS))


def test_dinov2s_class_token_at_another_size(tiny_dinov2):
    assert_same_on_images(make_pipeline(Embedding(tiny_dinov2, size=(56, 84)), KernelRADPL()).fit(IMAGES, LABELS))


@pytest.mark.parametrize(
    ("network", "settings"),
    [
        ({}, {}),
        ({"shape": (2, 8, 8, 3), "dtype": TensorProto.UINT8}, {"output": "maps"}),
        ({}, {"output": "tokens", "pooling": "class"}),
        ({"shape": (1, 1, 8, 8), "matrix": np.eye(64, dtype=np.float32)}, {"output": "tokens"}),
    ],
)
def test_a_users_own_network_goes_into_the_file(tmp_path, network, settings):
    stage = Embedding(write_network(tmp_path / "own.onnx", **network), **settings)
    assert_same_on_images(make_pipeline(stage, KernelRADPL()).fit(IMAGES, LABELS))


@pytest.mark.parametrize(
    "model",
    [
        RADPL(probability=True, normalize=False, class_weight={0: 3}),
        RADPLCV(probability=True, grid={"alpha": [4e-3, 4e-2]}),
        KernelRADPL(n_atoms=4, n_landmarks=30, robust=True),
        make_pipeline(RandomFaces(12), KernelRADPL()),
        make_pipeline(PCA(1), RADPL(probability=True, normalize=False)),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.filterwarnings("ignore::radpl.errors.SignWarning")
def test_models_of_rows(model):
    X, y = subspaces((20,) * 3, noise=0.8)
    assert_same_on_rows(model.fit(X[:45], y[:45]), np.vstack([X[45:], np.zeros(30)]))


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_a_standardised_table_names_its_columns_and_classes():
    frame, y = load_wine(return_X_y=True, as_frame=True)
    model = AutoRADPL().fit(frame[::2], pd.Series(["a", "b", "ç"])[y[::2]].to_numpy(str))
    assert model.standardiser_
    assert_same_on_rows(model, frame[1::2].to_numpy())
    metadata = opened(model).get_modelmeta().custom_metadata_map
    assert json.loads(metadata["classes"]) == ["a", "b", "ç"]
    assert json.loads(metadata["columns"]) == list(frame)


@pytest.mark.parametrize("name", ["format-2-auto", "format-3-auto"])
def test_a_model_of_an_earlier_format(name):
    assert_same_on_images(load_model(CHECKOUT / "tests" / "stored" / f"{name}.radpl"))


@pytest.mark.parametrize(
    ("steps", "named"),
    [
        ([Pixels(8), DPL(probability=True)], "DPL cannot"),
        ([Pixels(8), RADPL(probability=True, occlusion=True)], "occlusion=True cannot"),
        ([Pixels(8), RADPL()], "scores need a new fit"),
        ([Illumination(), Pixels(8), KernelRADPL()], "stage illumination"),
        ([SpatialPyramid(n_words=4, levels=1), KernelRADPL()], "stage pyramid"),
    ],
)
def test_anything_else_is_refused_by_name(steps, named):
    with pytest.raises(RadplError, match=named):
        exported(Model.of(make_pipeline(*steps).fit(IMAGES, LABELS)))


def test_a_network_with_an_operator_of_one_runtime_is_refused(tmp_path):
    path = write_graph(tmp_path / "own.onnx", [helper.make_node("Gelu", ["input"], ["out"], domain="com.microsoft")])
    model = make_pipeline(Embedding(path, size=8), KernelRADPL()).fit(IMAGES, LABELS)
    with pytest.raises(RadplError, match="its operator Gelu is no standard one"):
        exported(Model.of(model))


def test_the_check_finds_wrong_features(monkeypatch):
    model = make_pipeline(Pixels(8, colour=True), KernelRADPL()).fit(IMAGES, LABELS)
    monkeypatch.setattr(stages, "as_row", lambda image: image.reshape(1, -1))
    with pytest.raises(RadplError, match="features are off"):
        exported(Model.of(model))


def test_the_check_finds_a_wrong_pair_on_rows_far_from_the_origin(monkeypatch):
    X, y = blobs(20, 6, spread=1)
    model, residuals = KernelRADPL(normalize=False).fit(X + 1000, y), scores.residuals
    monkeypatch.setattr(
        scores, "residuals", lambda rows, pair: residuals(rows, replace(pair, filters=pair.filters / 2))
    )
    with pytest.raises(RadplError, match="residuals are off"):
        exported(Model.of(model))


@pytest.mark.parametrize("settings", [{"rule": 0.25}, {"rule": 1, "class_weight": "balanced"}])
def test_the_file_labels_by_the_models_rule(settings):
    X, y = subspaces((30, 30, 12, 12), noise=1.0)
    model = RADPL(4, probability=True, random_state=0, **settings).fit(X[::2], y[::2])
    assert_same_on_rows(model, X[1::2])
