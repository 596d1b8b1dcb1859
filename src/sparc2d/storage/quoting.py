"""The depths and speeds by which a result describes a flow, and how to quote them."""

import numpy as np

from sparc2d.storage.files import Result

NAMES = {
    "peak_depth_Mm": "peak of g",
    "reversal_depth_Mm": "reversal",
    "max_vx_m_s": "fastest outflow",
    "vx_peak_depth_Mm": "its depth",
    "max_vz_m_s": "fastest upflow",
    "vz_peak_depth_Mm": "its depth",
    "surface_vx_m_s": "outflow at the surface",
    "surface_vz_m_s": "upflow at the surface",
    "return_speed_m_s": "return flow",
    "mass_flux_kg_s": "mass flux",
}
_UNITS = {"_Mm": "Mm", "_m_s": "m/s", "_kg_s": "kg/s"}


def attribute(name: str, kind: str) -> str:
    """The name of a value's error or limit, such as peak_depth_sigma_total_Mm."""
    ending = next(filter(name.endswith, _UNITS))
    return f"{name.removesuffix(ending)}_{kind}{ending}"


def reasons(result: Result) -> dict[str, str]:
    """Why each value that is NaN is not determined."""
    lines = str(result.attrs.get("not_determined", "")).splitlines()
    return dict(line.split(": ", 1) for line in lines)


def quoted(result: Result, name: str, which: str = "best") -> str:
    """Such as "3.16 ± 0.27 Mm", "> 4.1 Mm" or "not determined"."""
    unit = _UNITS[next(filter(name.endswith, _UNITS))]
    value = result[name][list(result["which"]).index(which)]
    form = {"Mm": "{:.2f}", "m/s": "{:.0f}" if not value < 20 else "{:.1f}"}.get(
        unit, "{:.2g}"
    ).format
    known = result.attrs if which == "best" else {}
    if np.isfinite(value):
        sigma = known.get(attribute(name, "sigma_total"))
        return f"{form(value)}{'' if sigma is None else f' ± {form(sigma)}'} {unit}"
    for kind, sign in (("lower_limit", ">"), ("upper_limit", "<")):
        if (limit := known.get(attribute(name, kind))) is not None:
            return f"{sign} {form(limit)} {unit}"
    return "not determined" if which != "true" and name in reasons(result) else "none"
