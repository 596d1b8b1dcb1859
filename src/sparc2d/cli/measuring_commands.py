"""These commands turn cubes of Dopplergrams into travel times and an average supergranule."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

_Out = Annotated[Path, typer.Option(help="The netCDF file to write; a PNG figure goes beside it.")]
_ConfigFiles = Annotated[
    list[Path] | None, typer.Option("--configfile", help="Settings; may be repeated.")
]


def traveltimes(
    cube: Annotated[
        Path, typer.Argument(help="A tracked cube, or a folder or a quoted pattern of its frames.")
    ],
    out: _Out,
    configfile: _ConfigFiles = None,
    axes: Annotated[str | None, typer.Option(help="Their order, if unnamed: y,x,time.")] = None,
    cadence_s: Annotated[float | None, typer.Option(help="If the file gives no times.")] = None,
    pixel_deg: Annotated[float | None, typer.Option(help="Heliographic, if it gives none.")] = None,
    pixel_Mm: Annotated[
        float | None, typer.Option("--pixel-Mm", "--pixel-mm", help="The same in Mm.")
    ] = None,
) -> None:
    """Measure maps of travel times in a cube of Dopplergrams."""
    with _progress_bar("Measuring") as advance:
        from sparc2d.steps.cube_commands import write_maps

        keys = {"axes": axes, "cadence_s": cadence_s, "pixel_deg": pixel_deg, "pixel_Mm": pixel_Mm}
        summary, warnings = write_maps(cube, out, configfile or [], advance, keys)
    _report(summary, warnings)


def stack(
    maps: Annotated[list[Path], typer.Argument(help="Files that `sparc2d traveltimes` wrote.")],
    out: _Out,
    configfile: _ConfigFiles = None,
) -> None:
    """Average travel-time maps about the supergranules that they show."""
    with _progress_bar("Stacking") as advance:
        from sparc2d.steps.cube_commands import write_stack

        summary, warnings = write_stack(maps, out, configfile or [], advance)
    _report(summary, warnings)


@contextmanager
def _progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Show a progress bar, and yield the function that advances it by a share of the work."""
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task(label, total=None)  # it pulses while the input is read
        try:
            yield lambda share: bar.update(task, total=1, advance=share)
        except BaseException:
            bar.remove_task(task)  # so that no bar is left above the error message
            raise
        bar.update(task, total=1, completed=1)


def _report(summary: str, warnings: list[str]) -> None:
    """Print a command's summary, and its warnings to the standard error."""
    print(summary)
    for warning in warnings:
        print(f"sparc2d: warning: {warning}", file=sys.stderr)
