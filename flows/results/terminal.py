"""The table of accuracies that ends `dvc repro`, and that `radpl results` prints again."""

import os

from flows._utils.console import say, show_table
from flows.workspace import Workspace
from radpl.evaluation.results import Results
from radpl.report.tables import accuracy_cell


def show_results(workspace: Workspace, everything: list[Results]) -> None:
    """Print the accuracy of each method of each experiment, and say where to see more."""
    rows = [
        [results.name, results.titles[str(method)], accuracy_cell(accuracies), str(len(accuracies))]
        for results in everything
        if results.kind == "experiment"
        for method, accuracies in results.frame().groupby("method", sort=False).accuracy
    ]
    if not rows:
        say("params.yaml has no experiment, so there are no results")
        return
    program = workspace.root / ".venv" / "bin" / "radpl"
    command = os.path.relpath(program) if program.exists() and not os.environ.get("VIRTUAL_ENV") else "radpl"
    say("")
    show_table(["Experiment", "Method", "Accuracy (%)", "Splits"], rows, text_columns=2)
    page = os.path.relpath(workspace.report / "index.html")
    say(f"\nThe report is {page}. Compare the runs in MLflow with: {command} ui")
