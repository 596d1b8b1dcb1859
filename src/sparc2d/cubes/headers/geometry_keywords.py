"""This module reads an image's geometry from its file's coordinates and keywords.

FITS headers follow the standard (Calabretta & Greisen 2002, A&A 395, 1077), except for two of
JSOC's habits: its tracker's plate carree, and its synoptic charts.
"""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.image_geometry import Axes, ImageGeometry
from sparc2d.cubes.headers.observer import read_observer, stonyhurst_meridian_deg
from sparc2d.cubes.headers.tile_place import mean_step
from sparc2d.userdata.axes import axis_of, counts_longitude, degrees, is_on_sky, unit_of
from sparc2d.userdata.containers.stored_array import Coordinate, Stored, keyword
from sparc2d.userdata.named_arrays import UserArray
from sparc2d.userdata.units import factor

REMAP = "remap it to Postel's projection (CRLN-ARC, CRLT-ARC), as sparc2d track does"
_SINE = re.compile(r"\bsine?[\W_]*(?:of[\W_]*)?(?:lat|deg)", re.IGNORECASE)  # Sine Latitude, sinlat
_STONYHURST = re.compile(r"hgln|stonyhurst", re.IGNORECASE)
# JSOC's tracker may not centre these on the tile, as the standard does.
_UNCLEAR_AT_JSOC = ("CEA", "MER", "SFL", "GLS", "CAS")
_EQUATOR_DEG = 0.1
_LARGEST_LONGITUDE_DEG = 720  # a CRVAL beyond it counts Carrington's rotations
_UNEVEN_PIXELS = 0.1


def is_heliographic(x: Coordinate) -> bool:
    """Return whether x is a longitude or a projection's axis. Other degrees count as lengths."""
    return counts_longitude(x) or ("projection" in x.attrs and degrees(x) is not None)


def are_on_sky(coordinates: list[Coordinate]) -> bool:
    """Return whether the coordinates along y and x are both angles on the sky."""
    on_sky = {axis_of(each) for each in coordinates if each.size and is_on_sky(each)}
    return {"y", "x"} <= on_sky


def with_synoptic_axes(path: str | Path, stored: Stored) -> Stored:
    """Return an array with a synoptic chart's axes rewritten as the standard has them.

    The sine of the latitude becomes the projection CEA, and Carrington's time becomes a longitude.
    """
    longitudes = [each for each in stored.coordinates if axis_of(each) == "x" and each.size > 1]
    if not longitudes or not is_heliographic(longitudes[0]):
        return stored
    x = longitudes[0]
    in_sines = [each for each in stored.coordinates if _counts_sines(each, x)]
    x_deg = np.asarray(degrees(x))
    is_falling = x_deg[0] > x_deg[-1]
    reference_deg = _reference_deg(x, 0.0)

    new_x = x
    if abs(reference_deg) > _LARGEST_LONGITUDE_DEG and is_falling:
        # Carrington's time is 360 degrees for each rotation, less the longitude.
        new_reference_deg = -reference_deg % 360
        values = new_reference_deg - (x_deg - reference_deg)
        new_x = replace(x, values=values, attrs=x.attrs | {"reference": new_reference_deg})
    elif in_sines and is_falling and "reference_key" in x.attrs:
        raise InputError(
            f"{path} is a synoptic chart whose longitude falls along its rows, and such charts "
            "often mean the opposite. If longitude rises, as in JSOC's, make CDELT1 positive; "
            "if it falls, reverse the columns too",
            code="unclear_longitude",
        )

    coordinates = []
    for coordinate in stored.coordinates:
        if coordinate is x:
            attrs = new_x.attrs | {"projection": "CEA"} if in_sines else new_x.attrs
            coordinates.append(replace(new_x, attrs=attrs))
        elif in_sines and coordinate is in_sines[0]:
            coordinates.append(_as_equal_area(coordinate))
        else:
            coordinates.append(coordinate)
    return replace(stored, coordinates=coordinates)


def _counts_sines(y: Coordinate, x: Coordinate) -> bool:
    """Return whether a coordinate beside the longitude x is the sine of the latitude."""
    if y.size < 2:
        return False
    if any(_SINE.search(str(text)) for text in (y.name, y.unit, y.attrs.get("long_name"))):
        return True
    # GONG does not say so, but its charts reach from -1 to 1, and go round the Sun.
    if axis_of(y) != "y" or y.attrs.get("projection") != "CEA":
        return False
    height = abs(mean_step(np.asarray(y.values))) * y.size
    width_deg = abs(mean_step(np.asarray(x.values))) * x.size
    return math.isclose(height, 2, rel_tol=0.01) and math.isclose(width_deg, 360, rel_tol=0.01)


def _as_equal_area(sines: Coordinate) -> Coordinate:
    """Return sines of the latitude as the y of the projection CEA, which is the sine in degrees."""
    attrs = sines.attrs | {"projection": "CEA", "reference": 0.0, "long_name": "", "axis": "Y"}
    values = np.degrees(np.asarray(sines.values, float))
    return replace(sines, values=values, unit="deg", attrs=attrs)


def read_geometry(array: UserArray, time_s: float = math.nan) -> ImageGeometry:
    """Return where the pixels of an array on (..., y, x) lie.

    Its coordinates are in Mm, or on the sky in the file's own unit. `time_s` is its time since
    1977 in TAI, which Stonyhurst's longitudes need.
    """
    x = array.stated_axes["x"]
    y = array.stated_axes["y"]
    if are_on_sky([y, x]):
        geometry = _on_sky(array, time_s)
    elif is_heliographic(x) and degrees(y) is not None:
        geometry = _heliographic(array, time_s)
    else:
        x_Mm = np.asarray(array.coordinates["x"])
        y_Mm = np.asarray(array.coordinates["y"])
        middle_Mm = (float(x_Mm.mean()), float(y_Mm.mean()))
        return _linear(array, "plane", x_Mm, y_Mm, middle_Mm)

    try:
        is_middle_on_sun = np.isfinite(geometry.middle).all()
    except ValueError as error:
        reason = str(error).strip().splitlines()[-1].rstrip(".")
        raise InputError(
            f"{array.path}: its keywords describe no projection {geometry.projection} ({reason}); "
            f"correct CTYPEn, CRVALn, LONPOLE and PVn_m, or {REMAP}",
            code="bad_projection",
        ) from None
    # A magnetogram of the sky may show a tile although its own middle is beyond the limb.
    if not is_middle_on_sun and geometry.axes != "sky":
        raise InputError(
            f"{array.path}: its middle lies outside its projection {geometry.projection}; "
            "correct CRPIXn, CDELTn and CUNITn",
            code="bad_projection",
        )
    return geometry


def _linear(
    array: UserArray, axes: Axes, x: Array, y: Array, reference: tuple[float, float]
) -> ImageGeometry:
    """Return the geometry without a projection, from rising x and y through the image's middle."""
    steps = np.diag([_even_step(array, "x", x), _even_step(array, "y", y)])
    shear = np.array([[1, array.stated_axes["x"].shear], [array.stated_axes["y"].shear, 1]])
    steps = shear @ steps
    middle_pixel = np.array([len(x) - 1, len(y) - 1]) / 2
    middle = np.array([x[0] + x[-1], y[0] + y[-1]]) / 2
    column, row = (middle_pixel + np.linalg.solve(steps, reference - middle)).tolist()

    # The coordinates hold the standard's rotations already, but not JSOC's MAP_PA or MDI's SOLAR_P.
    turn_deg = array.turn_deg
    if axes == "sky" and not turn_deg and not array.stated_axes["x"].attrs.get("has_rotation"):
        position_angle_deg = array.number("SOLAR_P", "P_ANGLE") or 0.0
        turn_deg = array.number("CROTA") or -position_angle_deg
    cosine = math.cos(math.radians(turn_deg))
    sine = math.sin(math.radians(turn_deg))
    steps = np.array([[cosine, -sine], [sine, cosine]]) @ steps
    return ImageGeometry(axes, (len(y), len(x)), steps.tolist(), (column, row), reference)


def _even_step(array: UserArray, axis: str, points: Array) -> float:
    """Return the step of an axis, which must be even."""
    if len(points) < 2:
        raise InputError(f"{array.path} has only one point in {axis}", code="too_few_points")
    if not _is_even(points):
        raise InputError(
            f"{array.path}: {axis} is not evenly spaced, or skips pixels; interpolate it to even "
            "steps",
            code="uneven_steps",
        )
    return mean_step(points)


def _is_even(points: Array) -> bool:
    even_points = np.linspace(points[0], points[-1], len(points))
    return bool(abs(points - even_points).max() <= _UNEVEN_PIXELS * mean_step(points))


def _reference_deg(coordinate: Coordinate, default_deg: float) -> float:
    """Return a coordinate's CRVAL in degrees, or the default if it comes from no FITS header."""
    if "reference_key" not in coordinate.attrs:
        return default_deg
    return float(coordinate.attrs["reference"] * (factor(unit_of(coordinate), "deg") or 1))


def _parameters(array: UserArray) -> dict[str, float]:
    """Return LONPOLE, LATPOLE and PVi_m, with the longitude as axis 1 and the latitude as 2."""
    our_numbers = {}  # of the axes, by the file's numbers
    for axis, our_number in (("x", 1), ("y", 2)):
        reference_key = array.stated_axes[axis].attrs.get("reference_key", "")
        our_numbers[reference_key.removeprefix("CRVAL")] = our_number
    parameters = {}
    for key in array.attrs:
        of_projection = re.fullmatch(r"PV(\d)_(\d+)", key)
        if of_projection and of_projection[1] in our_numbers:
            our_key = f"PV{our_numbers[of_projection[1]]}_{of_projection[2]}"
        elif key in ("LONPOLE", "LATPOLE"):
            our_key = key
        else:
            continue
        value = array.number(key)
        if value is not None:
            parameters[our_key] = value
    return parameters


def _heliographic(array: UserArray, time_s: float) -> ImageGeometry:
    """Return the geometry of an array whose axes are a longitude and a latitude, or their map."""
    x = array.stated_axes["x"]
    y = array.stated_axes["y"]
    x_deg = np.sort(np.asarray(degrees(x)))
    y_deg = np.sort(np.asarray(degrees(y)))
    projection = x.attrs.get("projection", "CAR")
    is_from_jsoc = bool(keyword(array.attributes, "MAPPROJ"))
    if "projection" not in x.attrs and len(y_deg) > 2 and not _is_even(y_deg):
        projection = "CEA"  # the latitudes of a synoptic chart have even sines
        y_deg = np.degrees(np.sin(np.radians(y_deg)))
    reference = (_reference_deg(x, float(x_deg.mean())), _reference_deg(y, 0.0))

    if abs(reference[1]) > 90:
        raise InputError(
            f"{array.path}: {y.attrs['reference_key']} = {reference[1]:g} is not a latitude",
            code="bad_projection",
        )

    description = " ".join(str(text) for text in (x.name, *x.attrs.values()))
    axes: Axes = "stonyhurst" if _STONYHURST.search(description) else "carrington"
    meridian_deg = stonyhurst_meridian_deg(array, time_s) if axes == "stonyhurst" else 0.0
    geometry = _linear(array, axes, x_deg, y_deg, reference)
    if not (x.anchored and y.anchored):  # it has steps alone, so its place is unknown
        column, row = geometry.middle_pixel.tolist()
        geometry = replace(geometry, reference_pixel=(column, row))
        meridian_deg = math.nan

    parameters = _parameters(array)
    if projection == "CAR" and counts_longitude(x):
        # It steps in plain longitude and latitude, as the standard's does about the equator.
        geometry = _from_equator(geometry)
        if reference[1] or "projection" not in x.attrs:
            parameters = {}
    elif projection in _UNCLEAR_AT_JSOC and is_from_jsoc and abs(reference[1]) > _EQUATOR_DEG:
        raise InputError(
            f"{array.path} is in the projection {projection} of JSOC's tracker, whose scale is not "
            f"clear away from the equator. If it follows the FITS standard, remove MAPPROJ; else "
            f"{REMAP}",
            code="unclear_projection",
        )
    if projection == "CAR" and abs(y_deg - geometry.reference[1]).max() > 90 + mean_step(y_deg):
        raise InputError(
            f"{array.path} reaches beyond the poles of its projection CAR. If its axes are plain "
            "longitude and latitude, put its reference pixel on the equator, so that CRVAL2 is 0",
            code="bad_projection",
        )
    geometry = replace(
        geometry, projection=projection, parameters=parameters, meridian_deg=meridian_deg
    )
    return _cassini_as_standard(geometry) if projection == "CAS" else geometry


def _from_equator(geometry: ImageGeometry) -> ImageGeometry:
    """Return a geometry whose y is plain latitude, with its reference moved to the equator."""
    lon_deg, lat_deg = geometry.reference
    to_equator = np.linalg.solve(geometry.steps, [0, -lat_deg])
    column, row = (geometry.reference_pixel + to_equator).tolist()
    return replace(geometry, reference=(lon_deg, 0.0), reference_pixel=(column, row))


def _cassini_as_standard(geometry: ImageGeometry) -> ImageGeometry:
    """Return Cassini's projection, which the standard lacks, as plate carree along a meridian."""
    geometry = _from_equator(geometry)
    west_steps, north_steps = np.array(geometry.steps)
    steps = np.array([north_steps, -west_steps])
    # PV1_2 makes the reference the cylinder's own pole, which lies on the equator, to the east.
    return replace(
        geometry,
        projection="CAR",
        steps=steps.tolist(),
        reference=(geometry.reference[0] - 90, 0.0),
        parameters={"PV1_2": 90.0, "LONPOLE": 90.0},
    )


def _on_sky(array: UserArray, time_s: float) -> ImageGeometry:
    """Return the geometry of an image of the Sun's disc."""
    angles_deg = []
    reference = []
    for axis in ("x", "y"):
        coordinate = array.stated_axes[axis]
        deg_per_unit = factor(unit_of(coordinate), "deg") or math.nan
        points_deg = deg_per_unit * np.asarray(array.coordinates[axis])
        reference_deg = _reference_deg(coordinate, 0.0)
        if not coordinate.anchored:  # then only XCEN and YCEN can say where it is
            reference_deg = (array.number(f"{axis}CEN") or 0) / 3600
            points_deg += reference_deg - points_deg.mean()
        angles_deg.append(points_deg)
        reference.append(reference_deg)
    geometry = _linear(array, "sky", angles_deg[0], angles_deg[1], (reference[0], reference[1]))
    observer = read_observer(array, time_s)
    return replace(
        geometry,
        projection=array.stated_axes["x"].attrs.get("projection", "TAN"),
        parameters=_parameters(array),
        meridian_deg=observer.lon_deg,
        observer_lat_deg=observer.lat_deg,
        observer_distance_radii=observer.distance_radii,
    )
