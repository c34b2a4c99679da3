"""Every kind of study, and the page on adding a method, through the stages of a workspace."""

import csv
import shutil

import pytest
from ruamel.yaml import YAML
from watched import blas_threads

from flows.config.params import editing
from tests.flows.support import (
    all_runs,
    documented,
    environment,
    radpl,
    run,
    run_stages,
    store,
)
from tests.samples import stripes, write_images

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("studied")]

STUDIES = """
table: {kind: recognition, experiments: [mine, yaleb], published: VI, override: {runaway: {method: radpl, lam: 5}}}
size: {kind: curve, experiments: [mine], methods: [dpl], vary: {atoms: [1, 2]}}
damage: {kind: curve, experiments: [mine], methods: [radpl],
  vary: {corruption: [labels, "occlusion:test"], level: [0, 0.9]}}
weights: {kind: grid, experiments: [mine], methods: [radpl], splits: 1, vary: {alpha: [1e-3, 1e-2], beta: [0, 1]}}
rounds: {kind: convergence, experiments: [mine], methods: {radpl: {max_iter: 5, tol: 0}}}
seconds: {kind: timing, experiments: [mine], methods: [radpl, watched.Threads], splits: 1}
looks: {kind: pictures, experiments: [mine], methods: [radpl, dlsi]}
"""


@pytest.fixture(scope="module")
def studied(pristine_workspace, tmp_path_factory, prefect_api):
    folder = shutil.copytree(pristine_workspace, tmp_path_factory.mktemp("studies") / "workspace")
    images, labels = stripes()
    write_images(
        folder.parent / "images", images, [["<b>$x^", "=1+1", "日本"][label] for label in labels], "{label}/{index}.png"
    )
    radpl("data", "add", "mine", folder.parent / "images", cwd=folder)
    (code,), (entry,) = documented("baselines.md", "python"), documented("baselines.md", "yaml")
    (folder / "subspace.py").write_text(code)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        with editing(folder / "params.yaml") as params:
            params["features"] = {"mine": params["features"]["mine"]}
            params["experiments"] = {"mine": {"features": "mine", "atoms": 2, "splits": 2, "methods": ["radpl"]}}
            params["comparison"] = {"radpl": {}, **YAML().load(entry)["comparison"]}
            params["studies"], params["run_studies"] = YAML().load(STUDIES), "all"
    return folder, run_stages(folder, environment(**prefect_api, WATCH=folder.parent), status=1)


def table(folder, name):
    with (folder / "report" / "tables" / f"study.{name}.csv").open() as stream:
        return list(csv.DictReader(stream))


def test_the_new_method_a_failure_and_the_published_figures_stand_in_the_table(studied):
    folder, done = studied
    assert "runaway on mine: the objective is running away" in done.stderr
    rows = {row["Method"]: (row["Accuracy (%)"], row["Published"]) for row in table(folder, "table.mine")}
    assert rows == {
        "RA-DPL": ("100.00 ± 0.00", "91.90"),
        "Nearest subspace": ("100.00 ± 0.00", ""),
        "runaway": ("failed", ""),
    }
    assert {row["Accuracy (%)"] for row in table(folder, "table.yaleb")} == {"not measured"}


def test_the_plug_in_became_a_dependency_of_its_stage(studied):
    folder, _ = studied
    assert "subspace.py" in YAML().load(folder / "dvc.yaml")["stages"]["experiments"]["deps"]


def test_the_other_studies_went_on(studied):
    folder, _ = studied
    assert [row["atoms"] for row in table(folder, "size")] == ["1", "2"]
    assert [row["RA-DPL"].startswith("100") for row in table(folder, "damage")] == [True, False, True, False]
    assert len(table(folder, "weights")) == 4
    assert [(row["Rounds"], row["Rises"]) for row in table(folder, "rounds")] == [("5", "0")]
    assert float(table(folder, "seconds")[0]["Train (s)"]) > 0
    assert {path.suffix for path in (folder / "report" / "tables").iterdir()} == {".csv", ".md", ".tex"}


def test_a_plug_in_that_is_timed_has_all_the_threads(studied):
    folder, _ = studied
    assert (folder.parent / "threads").read_text() == str(blas_threads())


def test_every_figure_is_on_the_page(studied, page):
    folder, _ = studied
    page.goto((folder / "report" / "index.html").as_uri())
    assert page.eval_on_selector_all("img", "images => images.filter(image => image.naturalWidth).length") == 12
    assert page.locator("td.failed").count() == 1


def test_every_figure_is_in_mlflow(studied):
    folder, _ = studied
    logged = [file.path for run in all_runs(folder) for file in store(folder).list_artifacts(run.info.run_id)]
    assert sum(name.endswith(".png") for name in logged) == 12


def test_the_report_needs_the_results_alone(studied, tmp_path):
    folder, _ = studied
    shutil.copytree(folder / "results", tmp_path / "results")
    for name in ("params.yaml", "dvc.yaml"):
        shutil.copy(folder / name, tmp_path)
    radpl("report", cwd=tmp_path)
    assert (tmp_path / "report" / "index.html").read_bytes() == (folder / "report" / "index.html").read_bytes()


def test_a_study_that_succeeds_ends_well_and_leaves_nothing_to_do(tiny, env):
    with editing(tiny / "params.yaml") as params:
        study = {"kind": "recognition", "experiments": ["mine"], "methods": ["radpl", "radpl-kernel", "logistic"]}
        params["studies"], params["run_studies"] = {"compared": study}, "all"
    run("dvc", "repro", cwd=tiny, env=env)
    assert [row["Splits"] for row in table(tiny, "compared")] == ["3"] * 3
    assert [row["95% interval"].startswith("[") for row in table(tiny, "compared.leads")] == [False, True, True]
    assert "up to date" in run("dvc", "status", cwd=tiny).stdout
