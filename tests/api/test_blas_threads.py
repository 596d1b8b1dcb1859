"""The functions and the commands give a campaign's bits, however many threads BLAS would take."""

import pytest
from campaigns import run
from threadpoolctl import threadpool_limits

import sparc2d

pytestmark = pytest.mark.slow


def test_maps_and_kernels_do_not_depend_on_the_threads_of_blas(tmp_path):
    # BLAS would keep to one thread for a shorter cube.
    cube = sparc2d.simulate_cube("SG2", pixels=64, width_Mm=128, nz=50, frames=640)
    cube.to_netcdf(tmp_path / "cube.nc")
    (tmp_path / "f.yaml").write_text("traveltimes: {ridges: [f]}\nplots: {dpi: 30}")

    def results(threads):
        with threadpool_limits(threads):
            maps = sparc2d.travel_time_maps(tmp_path / "cube.nc", ridges=["f"])
            return maps.tau, sparc2d.kernels(maps), sparc2d.noise_covariance(maps)

    on_one = results(1)
    for expected, found in zip(on_one, results(2), strict=True):
        assert found.equals(expected)

    command = ("traveltimes", "cube.nc", "--configfile", "f.yaml", "--out", "maps.nc")
    run(tmp_path, "sparc2d", *command, OPENBLAS_NUM_THREADS="2")
    assert sparc2d.open_result(tmp_path / "maps.nc").tau.equals(on_one[0])
