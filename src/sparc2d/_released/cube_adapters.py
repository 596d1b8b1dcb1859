"""These released functions took a step's settings, where today's take plain arguments."""

from pathlib import Path

from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.config.settings import TravelTimesKeys
from sparc2d.cubes.headers.postel import PostelGrid
from sparc2d.cubes.reading.cube import Cube
from sparc2d.cubes.reading.cube_axes import Advice, with_known_steps
from sparc2d.cubes.reading.cube_files import load_array, load_cube, postel_grid_of
from sparc2d.pipeline.map_settings import layout_of
from sparc2d.userdata.containers.stored_array import Coordinate, Stored
from sparc2d.userdata.named_arrays import UserArray

WARNING = "warning: "  # a note with this prefix was a warning


def read_cube(
    path: str | Path,
    variable: str | None = None,
    periodic: bool = False,
    given: TravelTimesKeys | None = None,
    values: bool = True,
) -> tuple[Cube, list[str]]:
    """Return a cube and the notes on its reading, with a prefix on those that are warnings."""
    layout = layout_of({**(given or {}), "variable": variable})
    cube, notes = load_cube(path, layout, periodic, values)
    return cube, [WARNING + note if isinstance(note, CodedWarning) else note for note in notes]


def cube_array(
    path: str | Path, variable: str | None, given: TravelTimesKeys, values: bool
) -> UserArray:
    return load_array(path, layout_of({**given, "variable": variable}), values)


def plane_of(array: UserArray) -> PostelGrid:
    return postel_grid_of(array, Advice())


def with_steps(
    path: str | Path, stored: Stored, stated: dict[str, Coordinate], given: TravelTimesKeys
) -> Stored:
    return with_known_steps(path, stored, stated, layout_of(given))
