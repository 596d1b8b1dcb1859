"""This module defines the command `sparc2d simulate`, for one source outside any campaign."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sparc2d.base.errors import InputError


def simulate(
    out: Annotated[Path, typer.Option(help="The netCDF file for vz(time, x), or vz(time, y, x).")],
    configfile: Annotated[
        list[Path] | None, typer.Option(help="Grid and record; without it, the paper's.")
    ] = None,
    background: Annotated[Path | None, typer.Option(help="A table or an FGONG file.")] = None,
    source_x: Annotated[
        float | None, typer.Option(help="The source's x in Mm; by default, the config's first.")
    ] = None,
    source_z: Annotated[
        float | None, typer.Option(help="The source's height in Mm, negative below the surface.")
    ] = None,
    receiver_z: Annotated[float | None, typer.Option(help="The record's height in Mm.")] = None,
    z0: Annotated[float | None, typer.Option(help="Height of the flow's peak, Mm.")] = None,
    sigma: Annotated[float | None, typer.Option(help="Its Gaussian width, Mm.")] = None,
    v0: Annotated[float | None, typer.Option(help="Its amplitude, m/s.")] = None,
    threads: Annotated[
        int | None, typer.Option(help="How many threads; the result is the same.")
    ] = None,
    source_y: Annotated[
        float | None, typer.Option(help="The source's y in Mm, if the config has grid.ny.")
    ] = None,
    flow_file: Annotated[
        Path | None, typer.Option(help="vx, vy and vz(z, y, x), a stream function or a profile.")
    ] = None,
) -> None:
    """Simulate one source, in the analytic supergranule, a flow from a file, or no flow."""
    from sparc2d.api.simulating import FLOW, paper_grid
    from sparc2d.steps.simulate import simulate_once

    gaussian = _typed(z0_Mm=z0, sigma_Mm=sigma, v0_m_s=v0)
    if gaussian and flow_file:
        raise InputError("give either --flow-file, or --z0, --sigma and --v0")
    if gaussian and None in (z0, sigma, v0):
        raise InputError("a flow needs all of --z0, --sigma and --v0")

    overrides = _typed(threads=threads)
    overrides["sources"] = _typed(x_Mm=source_x, y_Mm=source_y, z_Mm=source_z)
    if not configfile:
        overrides["grid"] = paper_grid()
    if background:
        overrides["background"] = {"file": str(background)}
    if receiver_z is not None:
        overrides["receivers"] = {"z_Mm": receiver_z}
    if gaussian:
        overrides["models"] = {FLOW: gaussian}
    simulate_once(configfile or [], overrides, out, flow_file)
    print(f"Wrote {out}.")


def _typed(**values: Any) -> dict[str, Any]:
    """Return those of the values whose options the user typed."""
    return {key: value for key, value in values.items() if value is not None}
