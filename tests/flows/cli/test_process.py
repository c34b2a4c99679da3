"""The command as a process: beside a user's own package `flows`, and with an output that fails."""

import resource

from tests.flows.support import (
    environment,
    radpl,
    run,
)
from tests.samples import stripes, write_images


def test_a_users_own_flows_import_beside_ours_or_the_clash_is_named(tmp_path):
    (tmp_path / "flows").mkdir()
    (tmp_path / "flows" / "etl.py").touch()
    env = environment(PYTHONPATH=tmp_path)
    run("python", "-c", "import flows.etl, flows.config", cwd=tmp_path, env=env)
    (tmp_path / "flows" / "__init__.py").touch()
    (line,) = run("radpl", "--help", cwd=tmp_path, env=env, status=1).stderr.splitlines()
    assert "flows/__init__.py hides radpl's package" in line


def test_predict_fails_when_an_unbuffered_output_is_cut_short(tmp_path):
    radpl("fit", write_images(tmp_path / "set", *stripes()), "-o", tmp_path / "m")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    env = environment(PYTHONUNBUFFERED=1, PYTHONDONTWRITEBYTECODE=1)
    done = run("sh", "-c", "radpl predict m set > out.csv", cwd=tmp_path, env=env, status=1, preexec_fn=limit)
    assert done.stderr.splitlines() == ["error: [Errno 27] File too large"]
