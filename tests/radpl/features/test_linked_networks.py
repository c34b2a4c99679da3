"""ONNX files that are links into a cache, where every file has a folder and a name of its own."""

import os
import pickle

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from sklearn.pipeline import make_pipeline

from radpl import KernelRADPL, load_model, save_model
from radpl.features import Embedding
from radpl.features.networks.files import network_files
from radpl.features.networks.runtime import Network
from tests.flows.support import radpl
from tests.networks import MATRIX, write_graph, write_network
from tests.samples import stripes

IMAGES, LABELS = stripes(shape=(8, 8))


@pytest.fixture(params=[os.symlink, os.link])
def linked(request, tmp_path):
    (tmp_path / "net").mkdir()
    path = write_network(tmp_path / "net/own.onnx", save_as_external_data=True, location="own.data")
    for number, file in enumerate(list(path.parent.iterdir())):
        (tmp_path / str(number)).mkdir()
        request.param(file.rename(tmp_path / str(number) / "blob"), file)
    return path


def test_a_linked_network_is_fitted_saved_and_exported(linked, tmp_path):
    model = make_pipeline(Embedding(linked), KernelRADPL()).fit(IMAGES, LABELS)
    save_model(model, tmp_path / "model.radpl")
    loaded = load_model(tmp_path / "model.radpl")
    assert loaded[0].model_path_ == str(linked)
    assert loaded.score(IMAGES, LABELS) == 1
    radpl("export", "model.radpl", "model.onnx", cwd=tmp_path)
    onnx.checker.check_model(tmp_path / "model.onnx")


def test_a_linked_network_is_pickled_with_its_weights(linked):
    content = pickle.dumps(Network(linked, "own"))
    linked.with_name("own.data").unlink()
    (found,) = pickle.loads(content).run(np.ones((8, 8), np.uint8), ["vector"], 0, 1)
    np.testing.assert_allclose(found, MATRIX.sum(axis=0), atol=1e-4)


def test_weights_within_a_subgraph_are_among_a_networks_files(tmp_path):
    outputs = [helper.make_tensor_value_info("matrix", TensorProto.FLOAT, None)]
    branch = helper.make_graph([], "branch", [], outputs, [numpy_helper.from_array(MATRIX, "matrix")])
    choice = helper.make_node("If", ["input"], ["out"], then_branch=branch, else_branch=branch)
    path = write_graph(tmp_path / "own.onnx", [choice])
    onnx.save(onnx.load(path), path, save_as_external_data=True, location="own.data")
    assert list(network_files(path)) == ["own.onnx", "own.data"]
