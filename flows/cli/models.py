"""`radpl models`: the registry's versions, their cards, and moving an alias by hand."""

import click

from flows._utils.console import say, show_table
from flows.workspace import Workspace


@click.group()
def models() -> None:
    """List, show, promote and roll back registered models."""


@models.command("list")
@click.argument("name", required=False)
def list_versions(name: str | None) -> None:
    """List the versions of every model, or of one, and why they were released or held back."""
    from flows.release import by_hand

    rows, reasons = by_hand.list_versions(Workspace.find(), name)
    if rows:
        show_table(by_hand.HEADER, rows, text_columns=len(by_hand.HEADER) - 1)
        for reason in reasons:
            click.echo(f"\n{reason}")
    else:
        say("No model is registered. An entry under `models` in params.yaml makes one, as does `radpl fit --register`")


@models.command()
@click.argument("model")
def show(model: str) -> None:
    """Print a model's card.

    MODEL is a model file, NAME for the champion, NAME@ALIAS, NAME/VERSION, or an MLflow address.
    """
    from flows.release.by_hand import card_of

    click.echo(card_of(Workspace.find(), model).text())


@models.command()
@click.argument("name")
@click.argument("version", type=click.IntRange(1))
def promote(name: str, version: int) -> None:
    """Give a version the alias, whatever its verdict.

    NAME may be NAME@ALIAS. The alias is otherwise that of its entry in params.yaml, or else champion.
    """
    from flows.release import by_hand

    click.echo(by_hand.promote(Workspace.find(), name, version))


@models.command()
@click.argument("name")
def rollback(name: str) -> None:
    """Give the alias back to the version that had it before.

    NAME may be NAME@ALIAS, as for promote.
    """
    from flows.release import by_hand

    click.echo(by_hand.roll_back(Workspace.find(), name))
