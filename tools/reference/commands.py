"""Generates docs/commands.md from the commands' help. An option that several commands have is listed once."""

import inspect
from collections import defaultdict
from collections.abc import Iterator

import click

from flows.cli import radpl

OPENING = (
    "`make reference` writes this page from the commands' `--help`; edit those. "
    "[Shared options](#shared-options) come last."
)
#: How an option is written, and its help.
Option = tuple[str, str]


def page() -> str:
    contexts = list(_commands(click.Context(radpl, info_name="radpl")))
    users: dict[Option, list[str]] = defaultdict(list)
    for context in contexts:
        for option in _options(context):
            users[option].append(context.command_path.removeprefix("radpl "))
    parts = ["# Commands", OPENING]
    for context in contexts:
        parts += _entry(context, [option for option in _options(context) if len(users[option]) == 1])
    parts += ["## Shared options", *_shared(users)]
    return "\n\n".join(parts) + "\n"


def _commands(context: click.Context) -> Iterator[click.Context]:
    if not isinstance(context.command, click.Group):
        yield context
        return
    for name, child in sorted(context.command.commands.items()):
        if not child.hidden:
            yield from _commands(click.Context(child, context, name))


def _options(context: click.Context) -> list[Option]:
    records = (each.get_help_record(context) for each in context.command.params if isinstance(each, click.Option))
    return [record for record in records if record]


def _entry(context: click.Context, options: list[Option]) -> Iterator[str]:
    arguments = [piece for each in context.command.params for piece in each.get_usage_pieces(context)]
    yield " ".join(["##", context.command_path, *arguments])
    yield " ".join(inspect.cleandoc(context.command.help or "").split())
    if options:
        yield _listed(options)


def _shared(users: dict[Option, list[str]]) -> Iterator[str]:
    groups = defaultdict(list)
    for option, names in users.items():
        if len(names) > 1:
            groups[tuple(names)].append(option)
    for group, options in groups.items():
        yield f"These options belong to {', '.join(f'`{name}`' for name in group)}:"
        yield _listed(options)


def _listed(options: list[Option]) -> str:
    formatter = click.HelpFormatter(width=110)
    formatter.write_dl(options)
    return f"```text\n{formatter.getvalue()}```"
