"""Tables of labels that lie outside their data set, where data.dvc does not cover them."""

from pathlib import Path

from flows.config.schema import Params
from flows.workspace.folder import Workspace, path_within


def outside_tables(workspace: Workspace, params: Params, dataset: str) -> list[Path]:
    """Return those files that the set's `label_table` names and that are not in its folder."""
    folder, tables = workspace.data / dataset, []
    for name in params.datasets[dataset].label_table:
        places = [folder / name, workspace.root / Path(name).expanduser()]
        table = next(filter(Path.is_file, places), None)
        if table and path_within(folder, table) is None:
            tables.append(table)
    return tables
