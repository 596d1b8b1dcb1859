"""The commands that set up a campaign folder and look into it."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

ConfigFiles = Annotated[
    list[Path] | None,
    typer.Option("--configfile", help="In place of config/config.yaml; may be repeated."),
]


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="It is made if it does not exist.")],
) -> None:
    """Make a campaign folder, in which `snakemake` runs an inversion."""
    from sparc2d.workflow.template import copy_template

    copy_template(folder)
    print(f"Made {folder}. In it, edit config/config.yaml and run snakemake.")


def status(
    configfile: ConfigFiles = None,
    outdir: Annotated[Path | None, typer.Option(help="In place of the config's outdir.")] = None,
) -> None:
    """Show each model's iteration, chi and stop reason, or that it is out of date."""
    from sparc2d.storage import provenance
    from sparc2d.workflow.session import out_of_date

    campaign = _campaign(configfile, outdir)
    stale = out_of_date(campaign)
    rows = [{"model": name, **campaign.status(name)} for name in campaign.names]
    for row in rows:
        if campaign.path(row["model"], "inversion.nc") in stale:
            row["stop reason"] = "out of date"
    _print_table(rows)
    for line in stale.values():
        print(line)
    for name in campaign.names:
        last = sorted((campaign.out / name).glob("iterations/*/state.nc"))[-1:]
        unfinished = not (campaign.out / name / "inversion.nc").exists()
        mixed = provenance.mixed_code(map(provenance.attributes, last * unfinished))
        for warning in campaign.warnings(name) + mixed:
            print(f"{name}: warning: {warning}")


def plan(configfile: ConfigFiles = None) -> None:
    """Check the config, and estimate jobs, core-hours and disk if the whole budget is spent."""
    from sparc2d.config.user_files import describe_user_files
    from sparc2d.workflow.plan import estimate

    campaign = _campaign(configfile, None)
    campaign.check()
    cases = [campaign.cases[name] for name in campaign.names]
    for line in describe_user_files(campaign.config, cases) + campaign.remarks():
        print(line)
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
    # Markup is off because names are the user's text. Lines sent to a pipe are not wrapped.
    Console(markup=False, emoji=False, width=None if sys.stdout.isatty() else 10_000).print(table)
