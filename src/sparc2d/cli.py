"""The `sparc2d` command. Campaigns themselves are run by `snakemake`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from sparc2d import __version__
from sparc2d.base.errors import InputError, Sparc2dError
from sparc2d.base.startup import collect_less

# Commands import what they need when they run, so that `simulate` starts quickly.
app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

ConfigFiles = Annotated[
    list[Path] | None,
    typer.Option("--configfile", help="In place of config/config.yaml; may be repeated."),
]


def _print_version(wanted: bool) -> None:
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


@app.command()
def simulate(
    out: Annotated[Path, typer.Option(help="The netCDF file to write vz(time, x) to.")],
    configfile: Annotated[
        list[Path] | None, typer.Option(help="Grid and record; without it, the paper's.")
    ] = None,
    background: Annotated[Path | None, typer.Option(help="A table or an FGONG file.")] = None,
    source_x: Annotated[float | None, typer.Option(help="Mm; else the first source.")] = None,
    source_z: Annotated[float | None, typer.Option(help="Mm, negative below the surface.")] = None,
    receiver_z: Annotated[float | None, typer.Option(help="Mm.")] = None,
    z0: Annotated[float | None, typer.Option(help="Height of the flow's peak, Mm.")] = None,
    sigma: Annotated[float | None, typer.Option(help="Its Gaussian width, Mm.")] = None,
    v0: Annotated[float | None, typer.Option(help="Its amplitude, m/s.")] = None,
    threads: Annotated[int | None, typer.Option(help="They do not change the result.")] = None,
) -> None:
    """Simulate one source, in the analytic supergranule or in no flow."""
    from sparc2d.steps.simulate import FLOW, paper_grid, simulate_once

    def given(**values: Any) -> dict[str, Any]:
        return {key: value for key, value in values.items() if value is not None}

    flow = given(z0_Mm=z0, sigma_Mm=sigma, v0_m_s=v0)
    if 0 < len(flow) < 3:
        raise InputError("a flow needs all of --z0, --sigma and --v0")
    options = given(
        grid=None if configfile else paper_grid(),
        background=given(file=background and str(background)) or None,
        sources=given(x_Mm=source_x, z_Mm=source_z) or None,
        receivers=given(z_Mm=receiver_z) or None,
        models={FLOW: flow} if flow else None,
        threads=threads,
    )
    simulate_once(configfile or [], options, out)


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Make a campaign folder, in which `snakemake` runs an inversion."""
    from sparc2d.workflow.template import copy_template

    copy_template(folder)
    print(f"Made {folder}. In it, edit config/config.yaml and run snakemake.")


@app.command()
def status(configfile: ConfigFiles = None, outdir: Path | None = None) -> None:
    """Show each model's iteration, chi and stop reason."""
    campaign = _campaign(configfile, outdir)
    _print_table([{"model": name, **campaign.status(name)} for name in campaign.names])


@app.command()
def plan(configfile: ConfigFiles = None) -> None:
    """Check the config, and estimate jobs, core-hours and disk if the whole budget is spent."""
    from sparc2d.workflow.plan import estimate

    campaign = _campaign(configfile, None)
    campaign.check()
    _print_table(estimate(campaign))


def _campaign(files: list[Path] | None, outdir: Path | None) -> Any:
    from sparc2d.workflow.campaign import Campaign, read_campaign_config

    return Campaign(read_campaign_config(files or [], {"outdir": str(outdir)} if outdir else {}))


def _print_table(rows: list[dict[str, str]]) -> None:
    from rich.console import Console
    from rich.table import Table

    table = Table(*rows[0], box=None)
    for row in rows:
        table.add_row(*row.values())
    # Names are the user's text, not markup; and a pipe gets whole lines.
    Console(markup=False, emoji=False, width=None if sys.stdout.isatty() else 10_000).print(table)


def main() -> None:
    collect_less()
    try:
        app()
    except Sparc2dError as error:
        sys.exit(f"sparc2d: error: {error}")
