"""`dvc repro` in a fresh clone, and what users do next. A test that changes the clone works on a copy."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
import vl_convert

from radpl import load_model
from radpl._utils.digest import files_digest
from tests.flows.support import (
    BIN,
    CHECKOUT,
    background,
    copy_workspace,
    environment,
    families,
    free_port,
    run,
    store,
    survivors,
    wait_for,
)

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("clone")]


def make_clone(folder):
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=CHECKOUT).stdout.splitlines():
        if (CHECKOUT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, folder / name)
    for command in ("git init -q", "git add -A", "git commit -qm clone", "radpl prepare"):
        run(*command.split(), cwd=folder)
    return folder


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    return make_clone(tmp_path_factory.mktemp("clone"))


@pytest.fixture(scope="module")
def first_run(clone):
    """With the environment not activated, and no server running."""
    env = environment()
    env["PATH"] = ":".join(part for part in env["PATH"].split(":") if part != str(BIN))
    done = run(BIN / "dvc", "repro", cwd=clone, env=env)
    return SimpleNamespace(stdout=done.stdout, stderr=done.stderr, output=done.output, survivors=survivors(env))


@pytest.fixture
def copy(clone, first_run, tmp_path):
    return copy_workspace(clone, tmp_path)


def family(clone, name, method):
    wanted = {"radpl.experiment": name, "radpl.method": method}.items()
    return next(found for found in families(clone) if found[0].data.tags.items() >= wanted)


def test_ends_with_the_table_and_leaves_no_process(clone, first_run):
    shown = json.loads(run("dvc", "metrics", "show", "--json", cwd=clone).stdout)
    metrics = shown[""]["data"]["results/metrics.json"]["data"]
    assert metrics["orl"]["radpl"]["accuracy_mean"] >= 0.92
    assert re.search(r"orl +RA-DPL +9\d\.\d\d ± ", first_run.stdout)
    for experiment in ("orl", "orl_faces"):
        assert re.search(rf"{experiment} +RA-DPL \(kernel\) +9\d\.\d\d ± ", first_run.stdout)
    assert "radpl ui" in first_run.stderr
    assert not re.search("INFO|WARNING|Warning|Error", first_run.output)
    assert first_run.survivors == []


def test_the_report_of_the_stage_is_the_one_that_the_command_draws_from_the_stored_results(copy):
    drawn = files_digest(copy / "report")
    shutil.rmtree(copy / "report")
    run("radpl", "report", cwd=copy)
    assert files_digest(copy / "report") == drawn


def test_git_stays_clean_and_a_second_run_does_nothing(clone, first_run):
    assert run("git", "diff", cwd=clone).stdout == "", "dvc.lock is out of date: run `make repro` and commit it"
    assert run("git", "status", "--porcelain", cwd=clone).stdout == ""
    assert "Running stage" not in run("dvc", "repro", cwd=clone).output


def test_prefect_recorded_a_flow_an_experiment_and_a_task_a_fit(clone, first_run):
    with closing(sqlite3.connect(clone / ".radpl" / "prefect" / "prefect.db")) as database:
        assert sorted(database.execute("SELECT name, state_type FROM flow_run")) == [
            ("orl", "COMPLETED"),
            ("orl_faces", "COMPLETED"),
            ("orl_pyramid", "COMPLETED"),
        ]
        assert database.execute("SELECT state_type, count(*) FROM task_run GROUP BY 1").fetchall() == [
            ("COMPLETED", 70)
        ]


def test_mlflow_holds_a_parent_and_ten_children_with_their_pairs(clone, first_run, tmp_path):
    client, (parent, children) = store(clone), family(clone, "orl", "radpl")
    assert (
        parent.data.params.items()
        >= {"beta": "0.0007", "rule": "varies by split", "n_atoms": "5", "train_per_class": "5"}.items()
    )
    assert len(parent.data.params["data_digest"]) == 32
    assert parent.data.tags["mlflow.source.git.commit"] == run("git", "rev-parse", "HEAD", cwd=clone).stdout.strip()
    accuracies = [child.data.metrics["accuracy"] for child in children]
    assert len(accuracies) == 10
    assert parent.data.metrics["accuracy_mean"] == pytest.approx(sum(accuracies) / 10)
    assert parent.data.metrics["accuracy_best"] == max(accuracies)
    assert {"atoms.png", "codes.png"} <= {file.path for file in client.list_artifacts(parent.info.run_id)}
    assert family(clone, "orl_pyramid", "radpl")[0].data.params["fitted_on_whole_set"] == "pyramid"
    for child in children:
        model = load_model(client.download_artifacts(child.info.run_id, "model.radpl", tmp_path))[-1]
        assert model.synthesis_.shape == model.analysis_.T.shape == (1024, 200)
        assert [
            point.value for point in client.get_metric_history(child.info.run_id, "objective")
        ] == model.objective_.tolist()
        assert min(child.data.metrics["train_seconds"], child.data.metrics["test_seconds"]) > 0


def test_dvc_plots_draws_every_split_and_a_colour_for_each_method(clone, first_run):
    metrics = json.loads((clone / "results" / "metrics.json").read_text())
    runs = [f"{experiment}/{method}" for experiment, methods in metrics.items() for method in methods]
    drawn = {}
    for name in ("accuracy", "objective"):
        spec = run("dvc", "plots", "show", "--show-vega", f"results/{name}.csv", cwd=clone).stdout
        drawn[name] = list(points(vl_convert.vegalite_to_scenegraph(spec)["scenegraph"]))
    assert len(drawn["accuracy"]) == 10 * len(runs)
    assert len({(point["y"], point["fill"]) for point in drawn["accuracy"]}) == len(runs)
    assert len({point["fill"] for point in drawn["accuracy"]}) == len(runs)
    assert np.ptp([point["x"] for point in drawn["accuracy"]]) > 200
    assert len({point["fill"] for point in drawn["objective"]}) == len(runs) - 1  # ridge has no rounds


def points(node):
    if node.get("marktype") == "symbol" and node["role"] == "mark":
        yield from node["items"]
    for child in node.get("items", ()):
        yield from points(child)


def test_the_report_works_offline_in_a_browser(clone, first_run, page, tmp_path):
    page.goto(shutil.copy(clone / "report" / "index.html", tmp_path / "alone.html").as_uri())
    assert re.match(r"RA-DPL \(kernel\)\s+9\d", page.locator("#orl tr.best").inner_text())
    widths = page.eval_on_selector_all("figure img", "images => images.map(image => image.naturalWidth)")
    assert len(widths) == 7 + 6  # a confusion matrix for each method, and three pictures of each linear pair
    assert min(widths) > 300
    assert page.locator("#orl details[open] .cards img:visible").count() == 2 * 24  # each with its heat map
    assert page.outside_requests == []

    page.set_viewport_size({"width": 360, "height": 700})
    page.eval_on_selector_all("details", "all => all.forEach(each => each.open = true)")
    edges = page.eval_on_selector_all("body *", "all => all.map(each => each.getBoundingClientRect().right)")
    assert max(edges) <= 360


def test_the_ui_on_a_chosen_port_compares_methods_and_the_report_links_to_it(clone, first_run, page, tmp_path):
    env, log, port = environment(), tmp_path / "ui.log", free_port()
    with background("radpl", "ui", "--no-browser", "--no-prefect", "--port", port, cwd=clone, env=env, log=log) as ui:
        address = wait_for(lambda: re.search(r"http\S+(?=\n)", log.read_text()))[0]
        assert len(survivors(env)) <= 4
        page.goto(address)
        page.get_by_text("accuracy_mean").first.wait_for()
        for name in ("RA-DPL", "DPL"):
            index = (
                page.get_by_role("row")
                .filter(has=page.get_by_role("link", name=name, exact=True))
                .get_attribute("row-index")
            )
            page.locator(f"[row-index='{index}'] input[type=checkbox]").first.check()
        page.get_by_role("button", name="Compare", exact=True).click()
        page.get_by_text("Comparing 2 Runs").first.wait_for()
        for text in ("accuracy_mean", "train_seconds_mean", "objective", "alpha", "tau", "RA-DPL", "DPL"):
            page.get_by_text(text, exact=True).first.wait_for(state="attached")
        page.get_by_text("atoms.png").first.dispatch_event("click")  # a side panel can cover the list
        page.wait_for_function("[...document.images].filter(image => image.naturalWidth > 600).length >= 2")

        page.goto((clone / "report" / "index.html").as_uri())
        page.locator("#orl_faces a[data-experiment]").click()
        page.get_by_role("link", name="RA-DPL (kernel)", exact=True).wait_for()
        page.get_by_text("accuracy_mean").first.wait_for()
        experiment = store(clone).get_experiment_by_name("orl_faces").experiment_id
        assert page.url.startswith(f"http://127.0.0.1:{port}/#/experiments/{experiment}/runs")
        ui.terminate()
        ui.wait()
    assert survivors(env) == []


def test_a_change_retrains_its_own_method_alone(copy, env):
    before = {parent.info.run_id for parent, _ in families(copy)}
    done = run("dvc", "exp", "run", "--temp", "-S", "experiments.orl.methods.radpl.alpha=1e-2", cwd=copy, env=env)
    assert "orl: 10 fits to run, 30 reused" in done.output
    assert "Running stage 'features" not in done.output
    (new,) = (parent for parent, _ in families(copy) if parent.info.run_id not in before)
    assert new.info.run_name == "RA-DPL, alpha=0.01"
    assert new.data.params["alpha"] == "0.01"
    shown = run("dvc", "exp", "show", "--csv", cwd=copy).stdout
    assert f"{new.data.tags['dvc.experiment']}," in shown
    assert f"{round(new.data.metrics['accuracy_mean'], 5)}" in shown


def test_a_misspelt_key_stops_everything_before_any_work(copy):
    count, text = len(families(copy)), (copy / "params.yaml").read_text()
    (copy / "params.yaml").write_text(text.replace("    atoms: 5", "    atmos: 5", 1))
    output = run("dvc", "repro", cwd=copy, status=255).output
    (copy / "params.yaml").write_text(text)
    assert "params.yaml: experiments.orl: unknown key 'atmos'; did you mean 'atoms'?" in output
    assert len(families(copy)) == count


def test_push_and_pull_bring_back_the_data_and_the_results(copy, tmp_path):
    for command in (f"dvc remote add --local -d store {tmp_path / 'remote'}", "dvc push"):
        run(*command.split(), cwd=copy)
    run("git", "clone", "-q", copy, "other", cwd=tmp_path)
    for command in (f"dvc remote add --local -d store {tmp_path / 'remote'}", "dvc pull"):
        run(*command.split(), cwd=tmp_path / "other")
    for name in ("data/orl/s40/10.pgm", "report/tables/orl.csv", "report/index.html"):
        assert (tmp_path / "other" / name).read_bytes() == (copy / name).read_bytes()


def test_other_processor_kernels_give_the_same_lock_file(tmp_path, prefect_api, add_databases):
    folder = add_databases(make_clone(tmp_path))
    env = environment(
        **prefect_api,
        OPENBLAS_CORETYPE="Nehalem",
        NPY_DISABLE_CPU_FEATURES="X86_V3 X86_V4 AVX512_ICL AVX512_SPR",
        OMP_NUM_THREADS=1,
    )
    run("dvc", "repro", "--force", cwd=folder, env=env)
    assert run("git", "diff", cwd=folder).stdout == ""
