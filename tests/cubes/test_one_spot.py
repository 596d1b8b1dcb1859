"""A known spot, written in random projections, is found within a pixel of its place in the tile."""

import numpy as np
from one_spot import (
    MM_PER_DEG,
    R,
    centroid,
    chart_cards,
    in_tile,
    on_sun,
    random_image,
    save,
    save_cube,
    spot,
    unit_vector,
)

from sparc2d.base.errors import InputError
from sparc2d.cubes.reading.cube_axes import CubeLayout
from sparc2d.cubes.reading.cube_files import load_cube
from sparc2d.cubes.stacking.cube_place import CubePlace
from sparc2d.cubes.stacking.masks import masked_points

CASES = 60
PIXEL_DEG = 0.15


def random_tile(rng):
    """A third of the tiles straddle longitude 0."""
    return rng.choice([rng.uniform(0, 360), 180, 359.5]), rng.uniform(-45, 45)


def cube_error_pixels(seed, folder):
    rng = np.random.default_rng(seed)
    tile = random_tile(rng)
    centre = on_sun(*rng.uniform(-18, 18, 2), tile)
    cards, points = random_image(rng, tile, (64, 72), PIXEL_DEG)
    ripple = rng.normal(0, 1e-3, points.shape[1:])  # without it, the zeros would pass for missing
    path = save_cube(folder / "cube.fits", spot(points, centre, 4) + ripple, cards)
    cube, _ = load_cube(path, CubeLayout())
    middle = unit_vector(cube.origin.lon_deg, cube.origin.lat_deg)
    assert R * np.linalg.norm(middle - unit_vector(*tile)) < 0.01, cards
    found = centroid((cube.values[0] - 0.3).clip(0), cube.y_Mm, cube.x_Mm)

    # A mask without coordinates has the pixels of the cube's file, wherever those have gone.
    np.save(folder / "mask.npy", spot(points, centre, 4) > 0.3)
    place = CubePlace.of_cube("cube", cube)
    masked = masked_points({"mask": folder / "mask.npy"}, place, cube.y_Mm, cube.x_Mm, 0)
    found_in_mask = centroid(masked & np.isfinite(cube.values[0]), cube.y_Mm, cube.x_Mm)
    errors_Mm = np.linalg.norm([found, found_in_mask] - in_tile(centre, tile), axis=1)
    return errors_Mm.max() / min(cube.pixel_Mm)


def image_error_pixels(seed, folder):
    rng = np.random.default_rng(seed)
    tile = random_tile(rng)
    cards = chart_cards("ARC", tile, (40, 40), PIXEL_DEG)
    path = save_cube(folder / "cube.fits", np.zeros((40, 40)), cards)
    cube, _ = load_cube(path, CubeLayout(), values=False)
    true_Mm = rng.uniform(-18, 18, 2)
    step_deg = rng.uniform(0.1, 0.2)
    side = round(20 / step_deg)
    cards, points = random_image(rng, tile + rng.uniform(-1, 1, 2), (side, side + 9), step_deg)
    field_G = 1000 * spot(points, on_sun(*true_Mm, tile), 5)
    kind = ("mask", "magnetogram")[seed % 2]
    image = save(folder / "image.fits", field_G > 200 if kind == "mask" else -field_G, cards)
    masked = masked_points(
        {kind: image}, CubePlace.of_cube("cube", cube), cube.y_Mm, cube.x_Mm, 200
    )
    found = centroid(masked, cube.y_Mm, cube.x_Mm)
    return np.hypot(*(found - true_Mm)) / (PIXEL_DEG * MM_PER_DEG)


def errors_of_those_placed(error_pixels, folder, seeds=range(CASES)):
    errors = {}
    for seed in seeds:
        try:
            errors[seed] = error_pixels(seed, folder)
        except InputError as refusal:
            print(seed, refusal)
    return errors


def test_a_spot_in_a_cube_is_found_in_its_place(tmp_path):
    errors = errors_of_those_placed(cube_error_pixels, tmp_path)
    assert [seed for seed, error in errors.items() if not error < 1] == []
    assert len(errors) >= 0.95 * CASES


def test_a_spot_in_a_mask_or_a_magnetogram_is_found_in_its_place(tmp_path):
    errors = errors_of_those_placed(image_error_pixels, tmp_path)
    assert [seed for seed, error in errors.items() if not error < 1] == []
    assert len(errors) >= 0.95 * CASES
