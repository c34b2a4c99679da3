"""`radpl fit --register` goes through the gate."""

import pytest

from tests.flows.support import add_photos, champion, radpl, shuffle_photos, store, verdicts

QUICK = ("--method", "radpl-kernel", "--features", "pixels:6")


def register(folder, address, data="photos", status=0):
    return radpl("fit", data, *QUICK, "--register", address, cwd=folder, status=status).output


def test_a_worse_model_is_registered_without_the_alias(home):
    add_photos(home / "photos")
    register(home, "mine@champion")
    add_photos(home / "photos", seed=1)
    assert "60 images added" in register(home, "mine@champion")
    shuffle_photos(home / "photos")
    assert "mine@champion stays at version 2" in register(home, "mine@champion")
    assert champion(home) == 2
    assert verdicts(home) == ["released", "released", "held back"]


def test_a_first_model_at_chance_gets_no_alias_and_fails_the_command(home):
    shuffle_photos(add_photos(home / "photos"))
    assert "near chance" in register(home, "mine@champion", status=1)
    assert store(home).get_registered_model("mine").aliases == {}


def test_a_rollback_passes_over_a_version_that_was_never_judged(home):
    add_photos(home / "photos")
    register(home, "mine")
    register(home, "mine@champion")
    assert "no earlier one" in radpl("models", "rollback", "mine", cwd=home, status=1).stderr


@pytest.mark.parametrize("missing", ["mlflow.db", "params.yaml"])
def test_it_cannot_take_an_alias_that_an_entry_of_models_has(released, missing, add_databases):
    """Either of the workspace and the registry is enough to know."""
    (released / missing).unlink()
    if missing == "mlflow.db":
        add_databases(released)
    assert "belongs to the entry mine" in register(released, "mine@champion", "data/mine", status=1)
