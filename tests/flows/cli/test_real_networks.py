"""The published DINOv2, from the hub."""

import json
import os

import numpy as np
import pytest

from tests.flows.support import CHECKOUT, environment, run

pytestmark = pytest.mark.slow

SCRIPT = """
import json, numpy, radpl
from sklearn.datasets import load_sample_images
from radpl.features import Embedding
from radpl.features.networks.catalog import NETWORKS
from radpl.features.networks.dinov2 import MEAN, SCALE
from radpl.features.networks.products import Int8Products
from radpl.features.networks.runtime import Network
from radpl.images.pixels import resize

scene, flower = load_sample_images().images
crops = [image[top : top + 300, top : top + 400] for image in (scene, flower) for top in (0, 60, 120)]
model = radpl.AutoRADPL().fit(crops[::3], ["scene", "flower"])
base = NETWORKS["dinov2-base"]
graph = base.graph(base.checkpoint.find(base.name, []), (224, 224), Int8Products)
tokens = {
    "dinov2-small": Embedding("dinov2-small").fit_transform([flower])[0],
    "dinov2-base": Network(graph, base.name).run(resize(flower, (224, 224)), ["embed"], MEAN, SCALE)[0],
}
print(json.dumps([model.network_, model.predict(crops), tokens], default=numpy.ndarray.tolist))
"""


def printed_with_hub(script):
    hub = json.loads(os.environ["USERS_HUB"])
    env = {name: value for name, value in (environment() | hub).items() if value is not None}
    return json.loads(run("python", "-W", "error::UserWarning", "-c", script, cwd=CHECKOUT, env=env).stdout)


def test_auto_takes_dinov2_and_both_sizes_give_the_class_token_of_transformers_in_int8():
    """The stored tokens are those of transformers 5.27 in float32, for scikit-learn's flower, bicubic at 224×224."""
    network, labels, tokens = printed_with_hub(SCRIPT)
    assert network == "dinov2-small"
    assert labels == ["scene"] * 3 + ["flower"] * 3
    for name, expected in json.loads((CHECKOUT / "tests" / "flows" / "flower_tokens.json").read_text()).items():
        assert 0.995 < np.corrcoef(tokens[name], expected)[0, 1] < 0.9999


DETECTOR_SCRIPT = """
import json, numpy, radpl
from tools.defects_picture import washer

rng = numpy.random.RandomState(1)
detector = radpl.AnomalyDetector(0.2).fit([washer(rng) for _ in range(6)])
images = [washer(rng, defect) for defect in (None, "scratch", "chip", "rust")]
rust = images[-1].astype(int)
redness = (rust[..., 0] - rust[..., 2] > 30).nonzero()
hottest = numpy.unravel_index(detector.heat_maps(images[-1:])[0].argmax(), rust.shape[:2])
miss = numpy.linalg.norm(numpy.mean(redness, axis=1) - hottest)
print(json.dumps([detector.answers(images).anomaly_score.tolist(), miss]))
"""


def test_the_detector_finds_drawn_defects_and_points_at_them():
    (good, *defective), pixels_off = printed_with_hub(DETECTOR_SCRIPT)
    assert min(defective) > max(2 * good, 1)
    assert pixels_off < 20


TRANSFORMERS_SCRIPT = """
import json, os, numpy, torch, transformers
from PIL import Image
from sklearn.datasets import load_sample_images
from radpl.features import Embedding

photographs = load_sample_images().images
found = {}
os.environ["RADPL_PRECISION"] = "float32"
for name in ("facebook/dinov2-small", "microsoft/resnet-50"):
    stage = Embedding(f"hf:{name}").fit(photographs)
    processor = transformers.AutoImageProcessor.from_pretrained(name, backend="pil")
    inputs = processor(list(map(Image.fromarray, photographs)), return_tensors="pt")
    with torch.inference_mode():
        expected = transformers.AutoModel.from_pretrained(name)(**inputs).pooler_output.flatten(1).numpy()
    difference = numpy.abs(stage.transform(photographs) - expected).max()
    found[name] = [float(difference), stage.pretrained_.origin["revision"]]
print(json.dumps(found))
"""


def test_networks_of_the_hub_give_the_output_of_transformers():
    found = printed_with_hub(TRANSFORMERS_SCRIPT)
    assert len(found) == 2
    for difference, revision in found.values():
        assert difference < 1e-4
        assert len(revision) == 40


SIGLIP_SCRIPT = """
import json, radpl
from sklearn.datasets import load_sample_images

crops = [image[:300, start : start + 300] for image in load_sample_images().images for start in (100, 150, 200)]
trust = []
try:
    for descriptions in ({0: "a pagoda", 1: "a flower"}, {0: "a flower", 1: "a pagoda"}):
        model = radpl.AutoRADPL(network="siglip2-base", descriptions=descriptions).fit(crops, [0] * 3 + [1] * 3)
        trust.append(model.name_trust_.tolist())
except radpl.RadplError as error:
    if not any(status in str(error) for status in ("403 Forbidden", "404 Client Error", "no such model")):
        raise
print(json.dumps(trust))
"""


def test_siglip_trusts_right_descriptions_and_not_swapped_ones():
    if not (trust := printed_with_hub(SIGLIP_SCRIPT)):
        pytest.skip("this mirror of the hub does not offer SigLIP 2")
    right, swapped = trust
    assert min(right) > 0.25
    assert max(swapped) < 0.01
