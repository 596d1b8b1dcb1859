"""One spot on the Sun, written in any projection. Nothing here uses sparc2d's geometry.

Standard headers are read by astropy as they stand. JSOC's forms and the observer's view are
worked out with vectors. Angles are in degrees, and lengths in Mm.
"""

import warnings

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

R = 696.0
MM_PER_DEG = np.radians(R)
TIME_AXIS = {"CTYPE3": "TIME", "CUNIT3": "s", "CDELT3": 45.0, "CRPIX3": 1.0, "BUNIT": "m/s"}
PROJECTIONS = ("ARC", "TAN", "SIN", "STG", "ZEA", "AZP", "CAR", "CEA", "MER", "SFL", "AIT", "MOL")


def unit_vector(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def basis(lon, lat):
    """Up, west and north, as rows."""
    up = unit_vector(lon, lat)
    west = unit_vector(lon + 90, 0)
    return np.array([up, west, np.cross(up, west)])


def angles(vector):
    return np.degrees([np.arctan2(vector[1], vector[0]), np.arcsin(vector[2])])


def in_tile(point, tile):
    """The x and y of a unit vector in Postel's projection about a tile's centre."""
    up, west, north = np.tensordot(basis(*tile), point, 1)
    across = np.hypot(west, north)
    return R * np.arctan2(across, up) * np.array([west, north]) / np.maximum(across, 1e-30)


def on_sun(x, y, tile):
    """The unit vector at a point of a tile."""
    arc = np.hypot(x, y) / R
    local = [np.cos(arc), x / R * np.sinc(arc / np.pi), y / R * np.sinc(arc / np.pi)]
    return np.tensordot(basis(*tile).T, np.array(local), 1)


def spot(points, centre, width):
    """A Gaussian of peak 1 about a unit vector, and NaN where the points are."""
    apart = R * np.linalg.norm(points.T - centre, axis=-1).T
    return np.exp(-((apart / width) ** 2) / 2)


def axes_cards(types, unit, steps, reference, reference_pixel):
    cards = {}
    for axis in (0, 1):
        cards[f"CTYPE{axis + 1}"] = types[axis]
        cards[f"CUNIT{axis + 1}"] = unit
        cards[f"CDELT{axis + 1}"] = float(steps[axis])
        cards[f"CRVAL{axis + 1}"] = float(reference[axis])
        cards[f"CRPIX{axis + 1}"] = float(reference_pixel[axis])
    return cards


def chart_cards(projection, centre, shape, step):
    types = (f"CRLN-{projection}", f"CRLT-{projection}")
    return axes_cards(types, "deg", (step, step), centre, (np.array(shape[::-1]) + 1) / 2)


def wcs_of(cards):
    kept = ("CTYPE", "CUNIT", "CDELT", "CR", "PC", "CD", "PV", "LONPOLE")
    own = {key: value for key, value in cards.items() if key.startswith(kept) and "OBS" not in key}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return WCS(fits.Header(own))


def world_vectors(cards, shape):
    """Each pixel's unit vector (3, y, x), in the frame of the header's own axes."""
    wcs = wcs_of(cards)
    world = wcs.wcs_pix2world(*np.indices(shape)[::-1], 0)
    return unit_vector(world[wcs.wcs.lng], world[wcs.wcs.lat])


def seen_from(observer, point):
    """The helioprojective angles of a unit vector, for an observer (lon, lat, distance)."""
    towards, west, north = R * basis(*observer[:2]) @ point
    sight = np.array([observer[2] - towards, west, north])
    return angles(sight / np.linalg.norm(sight))


def sky_vectors(cards, shape, observer):
    """The unit vectors to where each pixel's line of sight meets the Sun."""
    sight = world_vectors(cards, shape) * np.reshape([-1, 1, 1], (3, 1, 1))
    distance = observer[2]
    with np.errstate(invalid="ignore"):
        length = -distance * sight[0] - np.sqrt(R**2 - distance**2 * (1 - sight[0] ** 2))
    points = sight * length
    points[0] += distance
    return np.tensordot(basis(*observer[:2]).T, points / R, 1)


def observer_cards(observer):
    return {"CRLN_OBS": observer[0], "CRLT_OBS": observer[1], "DSUN_OBS": 1e6 * observer[2]}


def _oriented(rng, cards):
    """Turn a header's axes by a random angle, in one of the standard's four ways, or not at all."""
    angle = rng.choice([rng.uniform(0, 360), 90, 180, 179.93])
    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    matrix = np.array([[cosine, -sine], [sine, cosine]])
    form = rng.choice(["none", "CROTA", "PC", "CD", "LONPOLE"])
    if form == "CROTA":
        cards["CROTA1" if "LT" in cards["CTYPE1"] else "CROTA2"] = angle
    elif form == "LONPOLE" and cards["CTYPE1"][-3:] in PROJECTIONS[:6]:
        cards["LONPOLE"] = angle
    elif form in ("PC", "CD"):
        if form == "CD":
            matrix = matrix * [cards.pop("CDELT1"), cards.pop("CDELT2")]
        for (row, column), value in np.ndenumerate(matrix):
            cards[f"{form}{row + 1}_{column + 1}"] = value


def _centred_on(cards, place, shape):
    """Move CRPIX, so that the image's middle shows a place in the header's own coordinates."""
    wcs = wcs_of(cards)
    world = place if wcs.wcs.lng == 0 else place[::-1]
    pixel = wcs.wcs_world2pix([world], 1)[0]
    cards["CRPIX1"] += (shape[1] + 1) / 2 - pixel[0]
    cards["CRPIX2"] += (shape[0] + 1) / 2 - pixel[1]


def _jsoc_image(rng, middle, shape, step):
    """Postel's projection turned by Map_PA, or JSOC's plate carree or Cassini's projection."""
    rows, columns = np.indices(shape)
    x = step * (columns - (shape[1] - 1) / 2)
    y = step * (rows - (shape[0] - 1) / 2)
    projection = rng.choice(["ARC", "CAR", "CAS"])
    cards = chart_cards(projection, middle, shape, step)
    if projection == "CAR":
        return cards | {"MAPPROJ": "PlateCarree"}, unit_vector(middle[0] + x, middle[1] + y)
    if projection == "CAS":  # y runs along the meridian, and x at right angles to it
        up, north, west = unit_vector(y, x)
        return cards, np.tensordot(basis(*middle).T, np.array([up, west, north]), 1)
    angle = rng.uniform(-180, 180)
    turned = MM_PER_DEG * (x + 1j * y) * np.exp(1j * np.radians(angle))
    return cards | {"MAPPROJ": "Postel", "MAP_PA": angle}, on_sun(turned.real, turned.imag, middle)


def random_image(rng, middle, shape, step):
    """A random header whose middle shows a Carrington place, and its pixels' unit vectors."""
    system = rng.choice(["CR", "CR", "HG", "HP", "JSOC"])
    if system == "JSOC":
        return _jsoc_image(rng, middle, shape, step)
    observer = (middle[0] + rng.uniform(-25, 25), rng.uniform(-7, 7), rng.uniform(6e4, 1.52e5))
    observer_west = rng.choice([0, rng.uniform(-90, 90)])  # of the Earth
    meridian = {"CR": 0, "HG": observer[0] - observer_west, "HP": 0}[system]
    if system == "HP":
        projection, unit = "TAN", rng.choice(["arcsec", "deg"])
        place = seen_from(observer, unit_vector(*middle))
        step *= R / observer[2]
        reference = place * rng.integers(2)
    else:
        projection, unit = rng.choice(PROJECTIONS), "deg"
        place = np.array([middle[0] - meridian, middle[1]])
        reference = place + rng.uniform(-20, 20, 2) * rng.integers(2)
        if projection in PROJECTIONS[6:] and rng.integers(2):
            reference = np.array([place[0] + rng.uniform(-30, 30), 0])
        reference[0] = reference[0] % 360 - rng.choice([0, 360])

    order = rng.choice([1, 1, -1])  # -1 puts the latitude first
    types = [f"{system}LN-{projection}", f"{system}LT-{projection}"][::order]
    per_deg = 3600 if unit == "arcsec" else 1
    steps = per_deg * step * rng.choice([1, -1], 2)
    cards = axes_cards(types, unit, steps, per_deg * reference[::order], (0, 0))
    if projection == "AZP":
        cards["PV2_1" if order == 1 else "PV1_1"] = rng.uniform(0, 3)
    _oriented(rng, cards)
    _centred_on(cards, place, shape)
    if system == "CR":
        return cards, world_vectors(cards, shape)
    cards |= observer_cards(observer) | {"HGLN_OBS": observer_west}
    if system == "HP":
        return cards, sky_vectors(cards, shape, observer)
    return cards, np.tensordot(basis(meridian, 0).T, world_vectors(cards, shape), 1)


def save(path, values, cards):
    fits.writeto(path, np.asarray(values, "f4"), fits.Header(cards), overwrite=True)
    return path


def save_cube(path, image, cards, frames=16):
    cards = cards | TIME_AXIS
    if "CD1_1" in cards:
        cards["CD3_3"] = 45.0
    return save(path, np.repeat(image[None], frames, axis=0), cards)


def centroid(weights, y, x):
    """The x and y of the centroid of weights on (y, x)."""
    weights = np.nan_to_num(weights) / np.nansum(weights)
    return np.array([weights.sum(axis=0) @ x, weights.sum(axis=1) @ y])
