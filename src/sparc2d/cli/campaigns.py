"""These commands set up a campaign folder and look into it."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

MOST_OUT_OF_DATE = 50  # `status` names this many results, and counts the rest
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
    print(f"Made {folder}. In it, run snakemake, or follow the tutorials.")


def status(
    configfile: ConfigFiles = None,
    outdir: Annotated[Path | None, typer.Option(help="In place of the config's outdir.")] = None,
) -> None:
    """Show how far each inversion and each model's flow maps have got, with their warnings."""
    from sparc2d.workflow.session import out_of_date

    campaign = _campaign(configfile, outdir)
    stale = out_of_date(campaign)
    rows = []
    for name in campaign.names:
        row = {"model": name, **campaign.status(name)}
        if campaign.path(name, "inversion.nc") in stale:
            row["stop reason"] = "out of date"
        rows.append(row)
    if rows:
        _print_table(rows)
    lines = list(stale.values())
    for line in lines[:MOST_OUT_OF_DATE]:
        print(line)
    if len(lines) > MOST_OUT_OF_DATE:
        print(f"{len(lines) - MOST_OUT_OF_DATE:,} more results are out of date")
    for name in campaign.names:
        for warning in campaign.warnings(name) + _warnings_so_far(campaign.out / name):
            print(f"{name}: warning: {warning}")
    campaign.is_out_of_date = lambda path: path in stale
    for case in campaign.mapped_cases:
        tiles = campaign.flow_map_status(case)
        print(f"{case.name}: {tiles.verdict()}")
        warnings = tiles.warnings()
        for verdict, own in (campaign.mean_flow_status(case), campaign.flow_stack_status(case)):
            if verdict:
                print(f"{case.name}: {verdict}")
            warnings += own
        for warning in warnings:
            print(f"{case.name}: warning: {warning}")


def plan(configfile: ConfigFiles = None) -> None:
    """Check the config, and estimate jobs, core-hours and disk if the whole budget is spent."""
    from sparc2d.config.user_files import describe_user_files
    from sparc2d.pipeline.dates_and_frames import fetching_needs
    from sparc2d.workflow.plan import estimate

    campaign = _campaign(configfile, None)
    campaign.check()
    for line in describe_user_files(campaign.config, campaign.active_cases) + campaign.remarks():
        print(line)
    for line in fetching_needs(campaign.config, campaign.used_cases):
        print(line)
    _print_table(estimate(campaign))


def _warnings_so_far(folder: Path) -> list[str]:
    """Return a warning if an unfinished model's iterations were made by different code."""
    from sparc2d.storage import provenance

    states = sorted(folder.glob("iterations/*/state.nc"))
    if not states or (folder / "inversion.nc").exists():
        return []
    return list(provenance.mixed_code([provenance.attributes(states[-1])]))


def _campaign(files: list[Path] | None, outdir: Path | None) -> Any:
    """Return the `Campaign` of these config files, with any other output folder."""
    from sparc2d.workflow.campaign import Campaign, read_campaign_config

    overrides = {"outdir": str(outdir)} if outdir else {}
    return Campaign(read_campaign_config(files or [], overrides))


def _print_table(rows: list[dict[str, str]]) -> None:
    """Print rows as a table, whose headings are the keys of the first."""
    from rich.console import Console
    from rich.table import Table

    table = Table(*rows[0], box=None)
    for row in rows:
        table.add_row(*row.values())
    width = None if sys.stdout.isatty() else 10_000  # lines sent to a pipe are not wrapped
    # Markup is off because names are the user's text.
    Console(markup=False, emoji=False, width=width).print(table)
