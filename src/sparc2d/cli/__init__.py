"""This package is the `sparc2d` command. Campaigns themselves are run by `snakemake`."""

import os
import sys
from typing import Annotated

import typer

from sparc2d import __version__
from sparc2d.base.errors import Sparc2dError, fault_of_machine
from sparc2d.base.startup import ONE_BLAS_THREAD, collect_less
from sparc2d.cli.campaigns import ConfigFiles, init, plan, status
from sparc2d.cli.measuring_commands import flows, mean_flows, stack, traveltimes
from sparc2d.cli.simulation import simulate
from sparc2d.cli.tracking_commands import fetch, track

__all__ = ["ConfigFiles", "app", "init", "main", "plan", "root", "simulate", "status"]

# Commands import what they need when they run, so that `simulate` starts quickly.
app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    """Print the version and end, if --version was given."""
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Recover flows beneath the Sun's surface from wave travel times."""


for command in (simulate, init, status, plan, fetch, track, traveltimes, stack, flows, mean_flows):
    app.command()(command)


def main() -> None:
    """Run the command line, and print any error of ours as one message."""
    os.environ.update(ONE_BLAS_THREAD)  # as in a campaign's jobs, whose bits a command must give
    collect_less()
    try:
        app()
    except Sparc2dError as error:
        sys.exit(f"sparc2d: error: {error}")
    except (OSError, MemoryError) as error:
        sys.exit(f"sparc2d: error: {fault_of_machine(error)}")
