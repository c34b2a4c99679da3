"""A team's set-up on the loopback interface: MLflow on a real Postgres, and moto standing in for S3."""

import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import boto3
import pytest
from moto.server import ThreadedMotoServer

from flows.release.lock_entry import md5_of
from flows.workspace import Workspace
from flows.workspace.data_versions import named_version
from flows.workspace.lineage import fetch_file
from tests.flows.support import (
    assert_logged_once,
    environment,
    evaluate,
    evaluate_apart,
    free_port,
    mlflow_server,
    predicted,
    radpl,
    run,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def postgres():
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not (initdb := shutil.which("initdb") or (debian and debian[-1])) and not os.environ.get("CI"):
        pytest.skip("it needs PostgreSQL's server")
    user, port = "nobody" if os.geteuid() == 0 else None, free_port()  # Postgres refuses to run as root
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        if user:
            shutil.chown(folder, user)

        def call(program, *arguments):
            command = [Path(initdb).with_name(program), "--pgdata", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, stdout=subprocess.DEVNULL, check=True)

        call("initdb", "--username", "radpl", "--auth", "trust", "--encoding", "UTF8", "--no-sync")
        call("pg_ctl", "--wait", "--log", "log", "--options", f"-h 127.0.0.1 -p {port} -k '' -F", "start")
        stack.callback(call, "pg_ctl", "--wait", "--mode", "immediate", "stop")
        yield f"postgresql://radpl@127.0.0.1:{port}"


@pytest.fixture
def s3():
    server = ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)
    server.start()
    client = boto3.client("s3", endpoint_url=f"http://127.0.0.1:{port}", region_name="us-east-1")
    client.create_bucket(Bucket="team")
    yield client
    server.stop()


def keys(s3, prefix):
    return [entry["Key"] for entry in s3.list_objects_v2(Bucket="team", Prefix=prefix).get("Contents", ())]


def test_runs_go_to_postgres_and_models_to_s3_behind_a_server(postgres, s3, tmp_path, table, env):
    backend = (f"{postgres}/postgres", "--artifacts-destination", "s3://team/mlflow")
    with mlflow_server(tmp_path / "server", free_port(), *backend, AWS_ENDPOINT_URL=s3.meta.endpoint_url) as uri:
        env |= {"MLFLOW_TRACKING_URI": uri, "AWS_ENDPOINT_URL": s3.meta.endpoint_url}
        (result,) = evaluate(table, "--splits", 3, cwd=tmp_path, env=env)
        assert assert_logged_once(uri, 3) == result["accuracies"]
        assert evaluate(table, "--splits", 3, cwd=tmp_path, env=env)[0]["n_fitted"] == 0
        assert len(predicted(f"runs:/{result['run_id']}/model", table, cwd=tmp_path, env=env)) == 80
        radpl("fit", table, "--register", "team@best", cwd=tmp_path, env=env)
        assert len(predicted("models:/team@best", table, cwd=tmp_path, env=env)) == 80
    assert sum(key.endswith("model.radpl") for key in keys(s3, "mlflow")) == 5
    assert not (tmp_path / "mlflow.db").exists()


def test_a_client_writes_straight_to_postgres_or_names_the_missing_driver(postgres, tmp_path, table, env):
    env["MLFLOW_TRACKING_URI"] = uri = f"{postgres}/template1"
    (result,) = evaluate_apart(table, "--splits", 2, cwd=tmp_path, env=env)
    assert assert_logged_once(uri, 2) == result["accuracies"]
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text("import sys; sys.modules['psycopg'] = None")
    done = run("radpl", "evaluate", table, cwd=tmp_path, env=env | {"PYTHONPATH": str(tmp_path / "site")}, status=1)
    assert "`postgres` extra" in done.stderr.splitlines()[-1]


def test_dvc_pushes_to_s3_and_a_colleague_pulls_the_page(tiny, s3, tmp_path):
    env = environment(AWS_ENDPOINT_URL=s3.meta.endpoint_url)
    remote = f"dvc remote modify store endpointurl {s3.meta.endpoint_url}"
    for command in ("dvc remote add -d store s3://team/dvc", remote, "git commit -qam remote", "dvc push"):
        run(*command.split(), cwd=tiny, env=env)
    assert len(keys(s3, "dvc")) > 48
    run("git", "clone", "-q", tiny, "colleague", cwd=tmp_path)
    run("dvc", "pull", cwd=tmp_path / "colleague", env=env)
    for name in ("data/mine/c0/0.png", "report/index.html"):
        assert (tmp_path / "colleague" / name).read_bytes() == (tiny / name).read_bytes()


def test_a_version_aware_remote_gives_back_earlier_data_and_a_locked_file(tiny, s3, tmp_path, monkeypatch):
    s3.put_bucket_versioning(Bucket="team", VersioningConfiguration={"Status": "Enabled"})
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3.meta.endpoint_url)
    first, image = named_version(Workspace(tiny, tiny)), tiny / "data/mine/c0/0.png"
    original = image.read_bytes()

    def do(*commands):
        for command in commands:
            run(*command.split(), cwd=tiny)

    do(
        "dvc remote add -d versioned s3://team/versions",
        f"dvc remote modify versioned endpointurl {s3.meta.endpoint_url}",
    )
    do("dvc remote modify versioned version_aware true", "dvc stage add --run -n copy -o kept cp params.yaml kept")
    do("dvc push", "git add -A", "git commit -qm first")
    image.write_bytes(b"retaken")
    do("dvc add data", "dvc push data.dvc", "git commit -qam second")
    run("git", "clone", "-q", tiny, clone := tmp_path / "colleague", cwd=tmp_path)

    colleague = Workspace(clone, clone)
    for version, content in {first: original, named_version(colleague): b"retaken"}.items():
        radpl("data", "get", "mine", version, tmp_path / version, cwd=clone)
        assert (tmp_path / version / "c0/0.png").read_bytes() == content
    kept = (tiny / "kept").read_bytes()
    assert fetch_file(colleague, clone / "kept", md5_of(kept)) == kept
