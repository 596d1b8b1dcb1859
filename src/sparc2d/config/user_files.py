"""Checks of the files that users bring, against the campaign that is to read them."""

from sparc2d import userdata
from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.config.cases import Case
from sparc2d.config.schema import Config
from sparc2d.measure.ridges import Axes
from sparc2d.model.grid import Grid


def check_user_files(config: Config, case: Case, grid: Grid, axes: Axes) -> None:
    origin = case.origin
    for key in ("records", "quiet_records"):
        for path, x_Mm in zip(origin.get(key, []), config.sources.x_Mm, strict=False):
            userdata.read_record(path, axes, x_Mm)
    if "shifts_file" in origin:
        _check_shifts(config, case, axes)


def _check_shifts(config: Config, case: Case, axes: Axes) -> None:
    path, per_ridge = case.origin["shifts_file"], config.model_dump()["measurement"]["per_ridge"]
    shifts = userdata.read_shifts(path, axes, config.sources.x_Mm)
    packets = {name: build.packet(name, per_ridge.get(name, {})) for name in case.ridges}
    for index, x_Mm in enumerate(config.sources.x_Mm):
        measured = {name: p.is_measured_at(axes.offset_Mm(x_Mm)) for name, p in packets.items()}
        if not any(
            source == index and ridge in measured and measured[ridge][pixel]
            for source, ridge, pixel in shifts
        ):
            raise InputError(
                f"{path} has no shift for the source at {x_Mm:g} Mm within the ridges and "
                "receiver ranges measured"
            )
