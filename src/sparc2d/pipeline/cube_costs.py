"""This module estimates the cost of each step that leads to one cube's maps, or to its flow map.

A cost is a fixed part, and a part for each value of the cube or point of the grid. `job_costs` says
where the bare factors come from. A `case` is one model of the config.
"""

from sparc2d.config import build
from sparc2d.config.cases import Case
from sparc2d.pipeline.cube_pipeline import CubePipeline
from sparc2d.pipeline.job_costs import PYTHON_BYTES, Cost, rows_down_to, simulation_cost

BYTES_A_VALUE = 1.0  # of a user's cube, if it is compressed as JSOC does it
HMI_SIMULATIONS = 3  # with `ridges_of: hmi`, one for each law of damping
USUAL_FRAMES = 640  # A cube of eight hours of HMI has this many frames.
FLOW_MAP_BYTES_A_PIXEL = 930  # Five fields and their errors at all depths take this much.


class CubeCosts:
    """CubeCosts has a method for each rule of the pipeline, which returns the cost of one job."""

    def __init__(self, pipeline: CubePipeline) -> None:
        self.pipeline = pipeline
        self.config = pipeline.config

    def cube_values(self, case: Case) -> float:
        """Return the number of values in the model's largest cube."""
        fetched_or_tracked = self.pipeline.dates_and_frames.values(case)
        if fetched_or_tracked:
            return fetched_or_tracked
        largest_bytes = max(self.pipeline.listed_bytes(case), default=0)
        if largest_bytes:
            return largest_bytes / BYTES_A_VALUE
        options = self.config.cube_simulation
        return options.frames * options.pixels**2

    def cube(self, case: Case) -> Cost:
        """Return the cost of simulating one cube."""
        values = self.cube_values(case)
        solver = build.cube_solver(self.pipeline.sections, spin_up_s=0)
        flow_rows = rows_down_to(solver, case.depth_Mm)
        cost = simulation_cost(solver, flow_rows, result_bytes=1.5 * values)
        if self.config.cube_simulation.ridges_of:  # HMI's line widths differ from ridge to ridge
            cost = cost.repeated(HMI_SIMULATIONS)
        return cost.holding(40 * values)

    def true_flow(self, case: Case) -> Cost:
        """Return the cost of writing the three components of one simulated cube's flow."""
        options = self.config.cube_simulation
        points = (options.nz or self.config.grid.nz) * options.pixels**2
        return Cost(
            cpu_s=1 + 1e-7 * points,
            result_bytes=24 * points,
            memory_bytes=2 * PYTHON_BYTES + 80 * points,
        )

    def fetch(self, case: Case) -> Cost:
        """Return the cost of checking one download. The time of the transfer is the network's."""
        size_bytes = self.pipeline.dates_and_frames.download_bytes(case)
        return Cost(
            cpu_s=2 + 1e-8 * size_bytes,
            result_bytes=size_bytes,
            memory_bytes=2 * PYTHON_BYTES + min(size_bytes, 1e9),
        )

    def track(self, case: Case) -> Cost:
        """Return the cost of tracking one tile.

        It is for full-disc frames of HMI, whose rows take as long to unpack as the rest does.
        """
        tracking = self.config.tracking
        values = self.cube_values(case)
        frame_pixels = tracking.pixels**2
        unpacking_s = 0.0025 * tracking.pixels * tracking.pixel_deg
        frame_s = 0.04 + unpacking_s + 3e-7 * frame_pixels
        return Cost(
            cpu_s=2 + frame_s * values / frame_pixels,
            result_bytes=4 * values,  # in single precision
            # A large tile is remapped in blocks, so beyond those only its image counts.
            memory_bytes=250e6 + min(200 * frame_pixels, 200e6 + 12 * frame_pixels),
        )

    def traveltimes(self, case: Case) -> Cost:
        """Return the cost of measuring one cube's maps."""
        options = self.config.traveltimes
        values = self.cube_values(case)
        filters = len(options.ridges) + len(options.phase_speeds_km_s)
        maps = 2 * filters * len(options.distances_Mm)
        measuring_s = values * (2e-7 + 1.6e-8 * maps)
        return Cost(
            cpu_s=2 + measuring_s,
            result_bytes=0.04 * maps * values,
            memory_bytes=3 * PYTHON_BYTES + 10 * values,
            threaded_s=measuring_s,
        )

    def discard(self, case: Case) -> Cost:
        """Return the cost of deleting one cube's downloads."""
        return Cost(cpu_s=0.1, result_bytes=0)

    def flow_map(self, case: Case) -> Cost:
        """Return the cost of one tile's kernels and of its inversion."""
        pixels = self.tile_pixels(case)
        return Cost(
            cpu_s=8 + 5e-5 * pixels,
            result_bytes=FLOW_MAP_BYTES_A_PIXEL * pixels,
            memory_bytes=8 * PYTHON_BYTES + 5e3 * pixels,
        )

    def flow_figure(self, case: Case) -> Cost:
        """Return the cost of drawing one flow map."""
        flow_map_bytes = self.flow_map(case).result_bytes
        return Cost(cpu_s=4, result_bytes=1e6, memory_bytes=4 * PYTHON_BYTES + 4 * flow_map_bytes)

    def flow_table(self, case: Case) -> Cost:
        """Return the cost of listing all tiles, most of which goes into their checksums."""
        tiles = len(self.pipeline.cubes(case))
        tile_s = 0.05 + 2e-9 * self.flow_map(case).result_bytes
        return Cost(
            cpu_s=0.5 + tiles * tile_s,
            result_bytes=1e3 * tiles,
            memory_bytes=2 * PYTHON_BYTES + 30e3 * tiles,
        )

    def tile_pixels(self, case: Case) -> float:
        """Return about how many pixels a frame of the model's largest cube has."""
        if "simulated_cubes" in case.origin:
            return self.config.cube_simulation.pixels**2
        return self.cube_values(case) / USUAL_FRAMES
