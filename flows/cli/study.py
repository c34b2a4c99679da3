"""`radpl study`: run one of the paper's tables or figures, in any workspace."""

import os
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flows._utils.console import say, show_table
from flows.workspace import Workspace
from radpl.errors import RadplError

if TYPE_CHECKING:
    from flows.workspace.studies import StudySetup
    from radpl.report.tables import Table


@click.command()
@click.argument("name", required=False)
def study(name: str | None) -> None:
    """Run one of the paper's tables or figures.

    NAME is a study such as table_7, or one of your own in params.yaml. Its tables and figures are written to
    studies/NAME. Without NAME, list the studies and the data that they lack.
    """
    from flows.servers.prefect_server import prefect_server
    from flows.workspace.studies import find_study, list_studies

    workspace = Workspace.require()
    if name is None:
        rows = [
            [each.name, each.params.studies[each.name].title or "", _data(each)] for each in list_studies(workspace)
        ]
        show_table(["Study", "Title", "Data"], rows, text_columns=3)
        return
    setup = find_study(workspace, name)
    commands = " and ".join(f"`{command}`" for command in dict.fromkeys(setup.missing.values()))
    if not setup.params.experiments:
        raise RadplError(f"the study {name} has no data yet; run {commands}")
    plan = setup.plan

    with prefect_server(workspace) as server_ready:
        from flows.results.summary import FitsFailed, runs_of
        from flows.run.records import calling_flows
        from flows.run.study import run_study, write_study

        server_ready()
        with calling_flows():
            runs = runs_of(run_study, name, str(workspace.root))
    section, files = write_study(workspace, plan, runs)

    for table in section.tables:
        _show(table.for_manuscript)
    _name_files(files)
    if setup.missing:
        say(f"Not measured on {', '.join(setup.missing)}; for the whole study, run {commands}")
    if any(run.errors for run in runs):
        raise FitsFailed(runs)


def _data(setup: "StudySetup") -> str:
    if not setup.missing:
        return "ready"
    return f"{'partly ready; ' if setup.params.experiments else ''}lacks {', '.join(setup.missing)}"


def _show(table: "Table") -> None:
    click.echo(f"\n{table.title}")
    show_table(table.header, table.rows)
    click.echo("\n".join(table.notes))


def _name_files(files: list[Path]) -> None:
    """Print the paths, with the formats of one table or figure on one line."""
    click.echo("\nFiles:")
    for _, formats in groupby(sorted(files, key=_without_suffix), key=_without_suffix):
        click.echo(f"  {'  '.join(map(os.path.relpath, formats))}")


def _without_suffix(path: Path) -> Path:
    return path.with_suffix("")
