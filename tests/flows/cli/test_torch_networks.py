"""A network on PyTorch, joined to a DINOv2, through the commands, the pipeline, a server and Dask."""

import httpx
import numpy as np
import pytest

from flows.config.params import editing
from flows.run.extraction import extracting_on
from radpl import load_model
from radpl.features import Embedding
from radpl.features.networks.catalog import find_network
from tests.flows.serving.test_command import serving
from tests.flows.support import add_photos, all_runs, evaluate, predicted, radpl, run_stages
from tests.samples import stripes
from tests.torch_networks import write_model

slow = pytest.mark.slow


@pytest.fixture
def reader(tmp_path):
    return write_model(tmp_path / "reader", "siglip")


@pytest.fixture
def photos(tmp_path):
    return add_photos(tmp_path / "photos")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--describe", "c0=stripes"], "--describe needs a network that reads text"),
        (["--describe", "c0"], "--describe takes LABEL=TEXT"),
        (["--describe", "c0=a", "--describe", "c0=b"], "two texts for 'c0'"),
        (["--describe", "c0=a", "--network", "efficientnet-lite0"], "a network that reads text"),
        (["--describe", "c0=a", "--set", "descriptions=false"], "not with both"),
        (["--device", "gpu"], "device must be cpu, cuda"),
        (["--features", "embed:hf:resnet"], "not 'hf:resnet'"),
    ],
)
def test_a_bad_flag_is_named(photos, tmp_path, flags, message):
    assert message in radpl("fit", photos, "-o", tmp_path / "m.radpl", *flags, status=1).stderr


@slow
def test_fit_predict_evaluate_and_serve(photos, reader, tiny_dinov2, tmp_path, env):
    flags = ["--network", f"{tiny_dinov2}+{reader}", "--describe", 'c0=stripes: "thin", #1 = é', "--device", "torch"]
    printed = radpl("fit", photos, "-o", "m.radpl", *flags, "--report", "training.html", cwd=tmp_path).stdout
    assert "from the pretrained network tiny+reader" in printed
    assert "the classes' names" in printed.lower()
    assert load_model(tmp_path / "m.radpl").descriptions == {"c0": 'stripes: "thin", #1 = é'}
    assert set(predicted("m.radpl", photos / "c1", "--heat-maps", "maps", "--device", "cpu", cwd=tmp_path)) == {"c1"}
    assert "tiny+reader cannot be exported" in radpl("export", "m.radpl", "m.onnx", cwd=tmp_path, status=1).stderr
    assert evaluate(photos, *flags, "--splits", 2, cwd=tmp_path, env=env)
    with serving(tmp_path / "m.radpl") as (_, address):
        answer = httpx.post(f"{address}/predict", content=next((photos / "c2").iterdir()).read_bytes(), timeout=60)
    assert answer.json() == [{"label": "c2"}]


@slow
def test_an_experiment_and_a_release_record_the_network(released, photos, tiny_dinov2, env):
    reader = write_model(released / "reader", "siglip")
    radpl("data", "add", "photos", photos, "--network", f"{tiny_dinov2}+reader", cwd=released, env=env)
    with editing(released / "params.yaml") as params:
        (step,) = params["features"]["photos_candidates"]["steps"]
        assert step["candidates"]["network"] == f"{tiny_dinov2}+./reader"
        method = {"radpl-auto": {"descriptions": {f"c{n}": "stripes " * 300 for n in range(3)}}}
        params["experiments"] = {"photos": {"features": "photos_candidates", "methods": method, "splits": 2}}
        own = {"radpl-auto": dict(step["candidates"])}
        params["models"] = {"photos": {"dataset": "photos", "method": own}}
    run_stages(released, env)
    assert "released version 1" in radpl("stage", "models", "photos", cwd=released, env=env).stderr
    runs = [run for run in all_runs(released) if "network_sha256" in run.data.params]
    assert len(runs) == 4  # the experiment, its splits and the release
    digests = "+".join(find_network(folder).origin["sha256"] for folder in (tiny_dinov2, reader))
    assert {run.data.params["network_sha256"] for run in runs} == {digests}
    reader.rename(released / "gone")
    assert set(predicted("photos@champion", photos / "c1", cwd=released, env=env)) == {"c1"}


@slow
def test_the_workers_of_a_cluster_load_the_network_themselves(reader, monkeypatch):
    monkeypatch.setenv("RADPL_CACHE", "off")
    images, _ = stripes(per_class=8)
    stage = Embedding(reader).fit(images)
    expected = stage.transform(images)
    monkeypatch.setattr("radpl.features.networks.pytorch.model.TorchModel.sets", None)
    with extracting_on("local", 1):
        np.testing.assert_allclose(stage.transform(images), expected, atol=0.02)
