"""These steps map the flow under one tile, draw that map, and list all tiles of a model.

A cube that cannot be used still gets its files. Its flow map holds no flow, but only the reason,
so that the other tiles go on. The table then decides whether such a cube stops the run.
"""

import csv

from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.base.errors import InputError
from sparc2d.config.settings import FlowMapStepSettings
from sparc2d.cubes.maps import quality
from sparc2d.cubes.maps.measuring import without_name
from sparc2d.cubes.stacking.stack_options import StackOptions
from sparc2d.pipeline import flow_map_summary
from sparc2d.pipeline.map_settings import stack_options_of
from sparc2d.steps.job import JobContext
from sparc2d.storage import Report, Result, atomically


def flow_map(job: JobContext[FlowMapStepSettings]) -> Report:
    """Return the flow under one cube's tile, or else a result that says why it has none."""
    # These import xarray and scipy's images, which the other two steps do without.
    from sparc2d.cubes.stacking.masks import mask_of_maps
    from sparc2d.flow_maps.mapping import FLOW_MAP, flow_map_report
    from sparc2d.storage.datasets import open_result

    options = stack_options_of(job.settings["stack"])
    (path,) = job.inputs["maps"]
    header = job.read(path, ("y", "x"))
    cube = quality.of_maps(header)
    reason = _why_left_out(options, header)
    if not reason:
        try:
            masked = mask_of_maps(options, header, {})
            return flow_map_report([open_result(path)], masked=masked)
        except InputError as error:
            reason = CodedWarning(error.code, without_name(error, cube["file"]))
    return Report({}, flow_map_summary.left_out_attributes(cube, reason), FLOW_MAP)


def _why_left_out(options: StackOptions, maps: Result) -> CodedWarning | None:
    """Return why a cube is not wanted, or has no maps. It is None for a cube that can be used."""
    cube = quality.of_maps(maps)
    # A cube whose header could not be read has no place, but is faulty and not unwanted.
    if "frames" in maps.attrs:
        unwanted = options.why_unwanted(cube["coverage"], cube["disc_angle_deg"])
        if isinstance(unwanted, CodedWarning):
            return unwanted
    if "unmeasured" in maps.attrs:
        return CodedWarning("unmeasured", maps.attrs["unmeasured"])
    return None


def flow_figure(job: JobContext) -> None:
    """Draw one tile's flow map, or a note that says why the tile has none."""
    from sparc2d.plots import style
    from sparc2d.plots.flow_map_figure import flow_map as draw_flow_map

    flow = job.one("flow_map")
    reason = flow_map_summary.why_left_out(flow.attrs)
    if reason:
        figure = style.note(f"{flow.attrs['cube_files']} is left out: {reason}")
    else:
        figure = draw_flow_map(flow)
    with atomically(job.output) as partial:
        style.save(figure, partial, job.settings["dpi"])


def flow_table(job: JobContext[FlowMapStepSettings]) -> None:
    """Write a row for each of a model's tiles, unless their faults should stop the run."""
    rows = []
    left_out = []
    for path in job.inputs["flow_maps"]:
        flow = job.read(path, flow_map_summary.VARIABLES)
        rows.append(flow_map_summary.table_row(flow))
        reason = flow_map_summary.why_left_out(flow.attrs)
        if reason:
            left_out.append((flow.attrs["cube_files"], reason))
    flow_map_summary.check_left_out(left_out, len(rows), job.settings["stack"]["bad_cubes"])

    with atomically(job.output) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, flow_map_summary.COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
