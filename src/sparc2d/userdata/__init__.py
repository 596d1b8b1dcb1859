"""Readers of users' files. docs/reference/formats.md gives the formats.

flows, velocity, records, shifts and backgrounds each read one kind of content. They stand on
`arrays` and `_tables`, which hide the container, the order of the axes and the units. Modules
whose names start with an underscore may change between releases.
"""

from typing import TYPE_CHECKING

from sparc2d.base.lazy import lazy_names

if TYPE_CHECKING:
    from sparc2d.userdata.containers.formats import file_format
    from sparc2d.userdata.flows import holds_profile, read_flow, surface_cell
    from sparc2d.userdata.named_arrays import read_array
    from sparc2d.userdata.shifts import read_shifts
    from sparc2d.userdata.surface_records import read_record
    from sparc2d.userdata.velocity import holds_velocity, read_velocity

__all__ = [
    "file_format",
    "holds_profile",
    "holds_velocity",
    "read_array",
    "read_flow",
    "read_record",
    "read_shifts",
    "read_velocity",
    "surface_cell",
]
_MODULES = {
    "containers.formats": ("file_format",),
    "named_arrays": ("read_array",),
    "flows": ("holds_profile", "read_flow", "surface_cell"),
    "surface_records": ("read_record",),
    "shifts": ("read_shifts",),
    "velocity": ("holds_velocity", "read_velocity"),
}
__getattr__ = lazy_names(
    __name__, {name: f"{__name__}.{module}" for module, names in _MODULES.items() for name in names}
)
