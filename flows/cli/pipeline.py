"""The commands that work on a workspace."""

from pathlib import Path
from typing import Any

import click

from flows._utils.console import say, show_table
from flows.cli.options import given, network, reading
from flows.workspace import Workspace

PORT = click.IntRange(0, 65535)


@click.command()
@click.argument("folder", metavar="DIR", type=Path)
@click.option("--empty", is_flag=True, help="Leave out the ORL faces, their experiments and the paper's studies.")
def init(folder: Path, empty: bool) -> None:
    """Make a workspace in a new folder.

    It gets its own dvc.yaml, params.yaml and the ORL faces.
    """
    from flows.workspace.bootstrap import init_workspace

    init_workspace(folder, is_empty=empty)
    say(f"Made the workspace {folder}. Next: cd {folder} && {'radpl data add NAME PATH' if empty else 'dvc repro'}")


@click.command()
def prepare() -> None:
    """Check params.yaml and unpack the bundled data. Run it after a clone or an upgrade."""
    from flows.config.params import load_params
    from flows.workspace import bootstrap

    workspace = Workspace.require()
    bootstrap.prepare(workspace)
    if load_params(workspace.params)[0].models:  # MLflow takes seconds to import
        from flows.release.champion_file import sync_champions_to_registry

        sync_champions_to_registry(workspace, and_back=True)


@click.group()
def data() -> None:
    """Add, list and get back data sets."""


@data.command()
@click.argument("name")
@click.argument("path", required=False)
@click.option("--checksum", metavar="sha256:DIGEST", help="The checksum to verify, if PATH is an http(s) address.")
@click.option("--replace", is_flag=True, help="Replace the existing set of that name.")
@network
@reading
def add(name: str, path: str | None, checksum: str | None, replace: bool, network: str | None, **options: Any) -> None:
    """Add a data set to DVC, and switch on its experiments.

    Without PATH, download the known set of that NAME.
    """
    from flows.workspace.data_sets import add_data

    add_data(Workspace.require(), name, path, given(options), checksum=checksum, replace=replace, network=network)


@data.command()
@click.argument("name")
@click.argument("data_hash", metavar="HASH")
@click.argument("folder", metavar="DIR", type=Path)
def get(name: str, data_hash: str, folder: Path) -> None:
    """Copy an earlier version of a set into a new folder.

    HASH is DVC's hash of data/, from a model's card. The files come from DVC's cache, or else from its remote.
    """
    from flows.workspace.lineage import get_data

    get_data(Workspace.require(), name, data_hash, folder)
    say(f"Copied data/{name}, as it was at {data_hash}, into {folder}")


@data.command("list")
def list_sets() -> None:
    """List the added sets, and the paper's sets not yet added."""
    from flows.workspace.data_sets import list_data

    show_table(["Name", "Status", "Set", "Source", "Experiments"], list_data(Workspace.require()), text_columns=5)


@click.command()
def report() -> None:
    """Draw the report from the stored results.

    It writes report/index.html, and each table and figure as a file.
    """
    from flows.results.terminal import show_results
    from flows.run.report import write_workspace_report
    from radpl.evaluation.results import load_results

    workspace = Workspace.require()
    everything = load_results(workspace.results)
    write_workspace_report(workspace, everything)
    show_results(workspace, everything)


@click.command()
def results() -> None:
    """Print the results of the last `dvc repro`."""
    from flows.results.terminal import show_results
    from radpl.evaluation.results import load_results

    workspace = Workspace.require()
    show_results(workspace, load_results(workspace.results))


@click.command()
@click.option("--port", type=PORT, default=5000, show_default=True, help="The port of the MLflow UI.")
@click.option("--prefect/--no-prefect", default=True, help="Serve Prefect's UI too, and share its server.")
@click.option("--prefect-port", type=PORT, help="The port of the Prefect UI.  [default: 4200, or else a free one]")
@click.option("--browser/--no-browser", default=True, help="Open the runs table in a browser.")
def ui(port: int, prefect: bool, prefect_port: int | None, browser: bool) -> None:
    """Serve the MLflow and Prefect UIs on 127.0.0.1.

    While it runs, the workspace's other commands use its Prefect server and start none of their own.
    """
    from flows.cli.ui import serve_ui
    from flows.release.champion_file import sync_champions_to_registry

    workspace = Workspace.find()
    sync_champions_to_registry(workspace)
    serve_ui(workspace, port, prefect_port, with_prefect=prefect, open_browser=browser)


@click.command()
@click.option("--cron", metavar="EXPRESSION", help="When to run, as a cron expression such as '0 3 * * *'.")
@click.option("--every", metavar="TIME", help="The time between runs, such as 90s, 30m, 6h or 1d.")
@click.option("--timezone", default="UTC", show_default=True, help="The time zone of --cron, such as Europe/Paris.")
@click.option("--fresh-splits", is_flag=True, help="Write a new seed into params.yaml before each run.")
@click.option("--port", type=PORT, help="The port of the Prefect server.  [default: that of `radpl ui`, or 4200]")
def schedule(cron: str | None, every: str | None, timezone: str, fresh_splits: bool, port: int | None) -> None:
    """Run `dvc repro` on a schedule under Prefect, until Ctrl-C."""
    from flows.cli.schedule import parse_interval, serve_schedule

    if bool(cron) == bool(every):
        raise click.UsageError("give either --cron or --every")
    interval = parse_interval(every) if every else None
    serve_schedule(Workspace.require(), port, cron, interval, timezone, fresh_splits=fresh_splits)


@click.group(hidden=True)
def stage() -> None:
    """Run a stage of dvc.yaml.

    A stage of a `foreach` takes its NAME from DVC's environment, so no name from params.yaml passes through a shell.
    """


@stage.command()
def sources() -> None:
    from flows.stages.sources import digest_sources

    digest_sources(Workspace.require())


@stage.command()
@click.argument("name", envvar="DVC_STAGE")
def features(name: str) -> None:
    from flows.stages.features import extract_features

    extract_features(Workspace.require(), name.split("features@", 1)[-1])


@stage.command()
@click.option("--force", is_flag=True, envvar="RADPL_FORCE", help="Fit everything again, and log new runs.")
def experiments(force: bool) -> None:
    from flows.stages.experiments import run_experiments

    run_experiments(Workspace.require(), force=force)


@stage.command("own-files")
def own_files() -> None:
    from flows.stages.own_files import lock_own_files

    lock_own_files(Workspace.require())


@stage.command()
@click.argument("name", envvar="DVC_STAGE")
def inputs(name: str) -> None:
    from flows.stages.inputs import digest_inputs

    digest_inputs(Workspace.require(), name.split("inputs@", 1)[-1])


@stage.command()
@click.argument("name", envvar="DVC_STAGE")
@click.option(
    "--force", is_flag=True, envvar="RADPL_FORCE", help="Train and judge a new version even if nothing changed."
)
def models(name: str, force: bool) -> None:
    from flows.stages.models import release_stage

    release_stage(Workspace.require(), name.split("models@", 1)[-1], force=force)


COMMANDS = (init, prepare, data, report, results, ui, schedule, stage)
