"""The `radpl` command. Commands import what they need when they run, so that --help is instant."""

import errno
import gc
import logging
import os
import sys
import traceback
from io import BufferedWriter, FileIO, TextIOWrapper

import click

from flows._utils.console import printing_once, progress_bar
from flows._utils.interrupts import unwinding
from flows._utils.processes import collect_less_often
from flows.cli import cache, evaluate, export, fit, label, models, pipeline, predict, score, serve, study, suggest
from flows.workspace import Workspace
from radpl._utils.progress import tracker
from radpl.errors import NormalisationWarning, RadplError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="radpl")
def radpl() -> None:
    """Train image classifiers from few labels, and compare methods with DVC, Prefect and MLflow."""


for command in (
    cache.cache,
    evaluate.evaluate,
    export.export,
    fit.fit,
    label.label,
    models.models,
    predict.predict,
    score.score,
    serve.serve,
    study.study,
    suggest.suggest,
    *pipeline.COMMANDS,
):
    radpl.add_command(command)


def main() -> None:
    """Set the process up for one command, and end it with that command's status."""
    collect_less_often()
    logging.raiseExceptions = False  # or Prefect prints a traceback for each log line that a failed server refuses
    if sys.stdout is not None:
        # Labels are UTF-8 whatever the locale. Without a buffer, a write that a full disk cuts short raises no error.
        stream = BufferedWriter(FileIO(sys.stdout.fileno(), "w", closefd=False))
        sys.stdout = TextIOWrapper(stream, "utf-8", "surrogateescape", line_buffering=True)
    tracker.set(progress_bar)
    status = run(sys.argv[1:])
    gc.freeze()  # so that exiting does not scan every object of Prefect and MLflow
    if status:
        _drop_unwritten_output()
        sys.exit(status)


def _drop_unwritten_output() -> None:
    """Discard output that could not be written. Python would otherwise try again at exit, and print a second error."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def run(arguments: list[str]) -> int:
    """Run a command and return its status. An error that the user can act on is printed as one line."""
    try:
        Workspace.find()  # makes the workspace's own methods importable
        with unwinding(), printing_once(NormalisationWarning):
            radpl(arguments, prog_name="radpl", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        return _failed("interrupted", 130)
    except RadplError as error:
        return _failed(f"error: {error}")
    except MemoryError:
        return _failed("error: out of memory; use smaller features, or fewer workers")
    except OSError as error:
        is_full = error.errno == errno.ENOSPC
        path = (is_full and error.filename2) or error.filename  # a copy fills its destination, not its source
        hint = "; free some space and run again" if is_full else ""
        return _failed(f"error: {path}: {error.strerror}{hint}" if path else f"error: {error}{hint}")
    return 0


def _failed(message: str, status: int = 1) -> int:
    if os.environ.get("RADPL_DEBUG"):
        traceback.print_exc()
    click.echo(message, err=True)
    return status
