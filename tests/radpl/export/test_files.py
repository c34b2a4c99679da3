"""The manual's script gives an exported file the pixels that the model gets, or the file or the model is refused."""

import sys

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from sklearn.pipeline import make_pipeline

from radpl import AutoRADPL, KernelRADPL, RadplError
from radpl.export.whole import exported
from radpl.features import Pixels
from radpl.images.decoding import decode
from radpl.images.pixels import to_colour
from radpl.model import Model
from tests.flows.support import documented
from tests.radpl.images.test_deep import tiff
from tests.radpl.images.test_large import FILES, PHOTO, saved
from tests.samples import textures

GREY, LABELS = textures(per_class=4)
EIGHT_BITS = {name: FILES[name] for name in ("colour", "turned", "two levels", "palette", "white on nothing", "cmyk")}
EIGHT_BITS |= {
    "transparent": lambda: saved(Image.fromarray(np.dstack([PHOTO, PHOTO[::-1, :, 0]]))),
    "transparent grey": lambda: saved(Image.fromarray(PHOTO[..., :2])),
    "cmyk jpeg": lambda: saved(Image.fromarray(PHOTO).convert("CMYK"), "JPEG"),
    "turned tiff": lambda: tiff(PHOTO, extratags=[(274, "H", 1, 6)]),
    "bytes in 16 bits": lambda: tiff(PHOTO[..., 0].astype(np.uint16)),
}


@pytest.fixture(scope="module")
def read_by_the_manual(tmp_path_factory):
    """Return a function from a file's content to the pixels that the script passes to the graph."""
    folder, names = tmp_path_factory.mktemp("exported"), {}
    model = make_pipeline(Pixels(8), KernelRADPL()).fit(GREY.astype(int), LABELS)
    (folder / "flowers.onnx").write_bytes(exported(Model.of(model)))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(sys, "argv", ["script"])
        exec(*documented("serving.md", "python"), names)

    def read(content):
        (folder / "image").write_bytes(content)
        return names["pixels"](folder / "image")

    return read


@pytest.mark.parametrize("name", EIGHT_BITS)
def test_the_script_reads_a_file_as_the_model_does(read_by_the_manual, name):
    content = EIGHT_BITS[name]()
    np.testing.assert_array_equal(read_by_the_manual(content), to_colour(decode(name, lambda: content).pixels))


@pytest.mark.parametrize("name", ["16 bits, turned", "floats", "16-bit colour, turned", "16-bit colour png"])
def test_the_script_names_a_file_of_more_than_8_bits(read_by_the_manual, name):
    with pytest.raises(SystemExit, match="image has more than 8 bits"):
        read_by_the_manual(FILES[name]())


@pytest.mark.parametrize(
    "model", [make_pipeline(Pixels(8), KernelRADPL()), AutoRADPL(candidates=["pixels"])], ids=["stage", "auto"]
)
@pytest.mark.parametrize(
    ("encode", "named"),
    [
        (lambda image: imagecodecs.png_encode(to_colour(image).astype(np.uint16) * 16), "more than 8 bits"),
        (lambda image: tiff(image.astype(np.uint16) + 30_000), "more than 8 bits"),
        (lambda image: tiff(image / np.float32(255)), "floats"),
        (lambda image: tiff(image.astype(np.float32)), "floats"),
    ],
    ids=["12 bits", "narrow", "floats to 1", "floats to 255"],
)
def test_a_model_of_such_files_is_refused(model, encode, named):
    with pytest.raises(RadplError, match=f"fitted on images of {named} cannot be exported"):
        exported(Model.of(model.fit(list(map(encode, GREY)), LABELS)))
