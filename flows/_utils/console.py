"""What the commands show. Results go to standard output, and everything else to standard error."""

import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

#: Seconds between lines of progress where there is no terminal to draw a bar on.
PLAIN_INTERVAL = 10

messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(text: str) -> None:
    messages.print(text)


@contextmanager
def printing_once(wanted: type[Warning]) -> Iterator[None]:
    """Print each distinct warning of a category that arises in the block as one line, without its line of source."""
    say_once, show_with_source = cache(say), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, wanted):
            say_once(f"warning: {message}")
        else:
            show_with_source(message, category, *place, **more)

    with warnings.catch_warnings(action="always", category=wanted):
        warnings.showwarning = show
        yield


def show_table(header: list[str], rows: list[list[str]], *, text_columns: int = 1) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, heading in enumerate(header):
        table.add_column(heading, justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else 200
    console.print(table)


@contextmanager
def progress_bar(description: str, total: int) -> Iterator[Callable[[int], None]]:
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    is_off = not messages.is_terminal
    with Progress(*columns, console=messages, transient=True, redirect_stdout=False, disable=is_off) as bar:
        task, lock, last_line = bar.add_task(description, total=total or None), threading.Lock(), time.monotonic()

        def advance(amount: int) -> None:
            nonlocal last_line
            with lock:
                bar.advance(task, amount)
                if bar.disable and time.monotonic() - last_line > PLAIN_INTERVAL:
                    last_line = time.monotonic()
                    say(f"{description}: {bar.tasks[0].completed:.0f}" + (f"/{total}" if total else ""))

        yield advance
