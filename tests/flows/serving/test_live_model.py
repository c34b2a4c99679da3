"""Taking up a new model while the server runs."""

from pathlib import Path

import pytest

from flows.serving import live_model
from flows.serving.live_model import LiveModel
from flows.serving.sources import source_of
from radpl import RadplError
from radpl.model import Model
from tests.flows.support import radpl, store
from tests.networks import write_network
from tests.samples import textures, write_images


def label(live, photo):
    return live.current.predict([photo])[0]


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:500])])
def test_the_old_model_serves_until_the_file_is_a_model_again(model_file, write_model, photos, damage, capsys):
    live = LiveModel(source_of(str(model_file)))
    damage(model_file)
    live.refresh()
    live.refresh()
    assert label(live, photos[0]) == "c0"
    assert live.failure
    assert capsys.readouterr().err.count("Still serving m.radpl") == 1
    write_model(model_file.with_name("next.radpl"), "new").replace(model_file)
    live.refresh()
    assert label(live, photos[0]) == "new0"
    assert live.failure is None


def test_another_programs_version_file_is_not_read(model_file):
    model_file.with_name("version.json").write_text("[1, 2")
    assert LiveModel(source_of(str(model_file))).current.version["model"] == "m.radpl"


def test_a_model_that_cannot_predict_is_tried_again_later(model_file, photos, tmp_path, monkeypatch):
    live = LiveModel(source_of(str(model_file)))
    write_images(tmp_path / "photos", *textures(), name="own{label}/{index}.png")
    network = write_network(tmp_path / "own.onnx")
    radpl("fit", "photos", "--features", "embed:own.onnx", "--method", "nn", "-o", model_file, cwd=tmp_path)
    hidden = network.rename(tmp_path / "hidden")
    monkeypatch.setattr(live_model, "RETRY_SECONDS", 0)
    live.refresh()
    assert "own.onnx" in live.failure
    assert label(live, photos[0]) == "c0"
    hidden.rename(network)
    live.refresh()
    assert label(live, photos[0]).startswith("own")


@pytest.mark.slow
def test_an_alias_is_followed_and_a_models_files_last_as_long_as_it_is_used(home, photos, monkeypatch):
    write_images(home / "photos", *textures())
    network = write_network(home / "own.onnx")
    for features in ("embed:own.onnx", "pixels:6"):
        radpl("fit", "photos", "--features", features, "--method", "nn", "--register", "own@best", cwd=home)
    network.unlink()
    monkeypatch.chdir(home)
    store(home).set_registered_model_alias("own", "best", "1")
    live, fixed = LiveModel(source_of("own@best")), LiveModel(source_of("models:/own/1"))
    in_use = live.current
    folder = Model.of(in_use.model)[0]._model_folder
    store(home).set_registered_model_alias("own", "best", "2")
    live.refresh()
    fixed.refresh()
    assert live.current.version == {"model": "own", "version": 2}
    assert fixed.current.version == {"model": "own", "version": 1}
    assert in_use.predict(photos).tolist() == fixed.current.predict(photos).tolist()
    del in_use
    assert not folder.exists()

    store(home).delete_registered_model_alias("own", "best")
    live.refresh()
    assert live.current.version["version"] == 2
    with pytest.raises(RadplError, match="own@best: no registered model has that name and alias"):
        LiveModel(source_of("own@best"))
