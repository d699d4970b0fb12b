"""The entry point: every command, and one plain message for a failure that is no bug."""

import gc
import importlib
import os
import pkgutil
import sys

import click

from pipelines.cli import commands
from pipelines.cli.group import wakat
from pipelines.common.errors import user_message
from pipelines.common.process import tune_process

for module in pkgutil.iter_modules(commands.__path__):
    importlib.import_module(f"{commands.__name__}.{module.name}")


def main() -> None:
    tune_process()
    try:
        sys.exit(wakat(standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort:
        sys.stdout.flush()
        print("Aborted!", file=sys.stderr, flush=True)
        # A plain exit would wait for any stage on another thread, and those are safe to cut off.
        os._exit(1)
    except Exception as error:
        if not (message := user_message(error)):
            raise
        notes = (f"Warning: {note}" for note in getattr(error, "__notes__", ()))
        sys.exit("\n".join([*notes, f"Error: {message}"]))
    finally:
        gc.freeze()  # Python would otherwise search every object for cycles as it exits
