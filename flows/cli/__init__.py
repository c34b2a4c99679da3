"""The `radpl` command. Commands import what they need when they run, so that --help is instant."""

import errno
import gc
import logging
import os
import sys
import traceback
from io import TextIOWrapper

import click

from flows.cli import evaluate, fit, pipeline, predict
from flows.console import progress_bar
from flows.servers.interrupts import unwinding
from flows.servers.processes import collect_less_often
from flows.workspace import Workspace
from radpl._utils.progress import tracker
from radpl.errors import RadplError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="radpl")
def radpl() -> None:
    """Dictionary-pair image classification, tracked with DVC, Prefect and MLflow."""


for command in (evaluate.evaluate, fit.fit, predict.predict, *pipeline.COMMANDS):
    radpl.add_command(command)


def main() -> None:
    collect_less_often()
    logging.raiseExceptions = False  # or Prefect prints a traceback for each log line that a failed server refuses
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")  # labels, whatever the locale
    tracker.set(progress_bar)
    try:
        Workspace.find()  # makes the methods that live in it importable
        with unwinding():
            radpl(prog_name="radpl", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", 130)
    except RadplError as error:
        _fail(f"error: {error}")
    except MemoryError:
        _fail("error: out of memory; use smaller features, or fewer workers")
    except OSError as error:
        is_full = error.errno == errno.ENOSPC
        path = (is_full and error.filename2) or error.filename  # a copy fills its destination, not its source
        hint = "; free some space and run again" if is_full else ""
        _fail(f"error: {path}: {error.strerror}{hint}" if path else f"error: {error}{hint}")
    finally:
        gc.freeze()  # spares the exit a search through every object of Prefect and MLflow


def _fail(message: str, status: int = 1) -> None:
    if os.environ.get("RADPL_DEBUG"):
        traceback.print_exc()
    click.echo(message, err=True)
    sys.exit(status)
