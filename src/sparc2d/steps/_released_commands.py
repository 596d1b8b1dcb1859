"""These released functions checked and wrote a command's files, as `Outputs` does today."""

from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from sparc2d.steps.cube_commands import command_outputs, write_result_and_figure
from sparc2d.storage import Report, Result
from sparc2d.storage.ownership import recorded_kind


def check_outputs(out: Path, inputs: Sequence[Path]) -> None:
    """Check that a result of any kind, and its figure, may be written."""
    command_outputs(out, recorded_kind(out) or "result", inputs)


def write_with_figure(out: Path, report: Report, draw: Callable[[Result], Figure], dpi: int) -> str:
    """Check and write a result and its figure at once."""
    return write_result_and_figure(command_outputs(out, report.kind, []), out, report, draw, dpi)
