"""Travel-time shifts in three dimensions, against those of SPARC.

SPARC is the code of Hanasoge and co-workers, with which Bhattacharya et al. (2017) made their
results. It was run with the set-up below, without a flow and with the round SG2. The table has
what `shifts_s` measures in its two records.
"""

import numpy as np
import pytest
import xarray as xr

from sparc2d.config import build, parse_config
from sparc2d.model.supergranule import PAPER_MODELS

SET_UP = {
    "grid": dict(nx=64, ny=64, nz=110, width_Mm=120, depth_Mm=29.99, top_Mm=1.4, layer_rows=8),
    "sources": dict(x_Mm=[-12.5], z_Mm=-0.1311, max_wavenumber_per_Mm=1.1, width_Mm=20),
    "receivers": dict(z_Mm=0.1787, cadence_s=30, samples=240, pixels=64),
}
RECEIVERS = [(32, 34), (32, 36), (32, 38), (32, 40), (36, 34), (38, 36), (40, 32), (32, 14)]
# omega^2 / (g k) on each ridge, and the speed of its packet in Mm/min
RIDGES = {"f": (1.0, 0.44), "p1": (1.85, 0.6), "p2": (2.9, 0.75)}
SPARC_S = {
    "f": [9.08, 6.26, 3.23, 0.81, 4.35, 0.67, -0.56, -2.36],
    "p1": [1.39, 0.75, 0.0, -0.7, 0.73, -0.13, 0.12, -1.92],
    "p2": [-0.71, -0.74, -0.76, -0.84, -0.13, 0.07, 0.54, -1.8],
}


def shifts_s(quiet, flow, ridge):
    """At each receiver's (row, column): the delay that fits the change of the filtered packet."""
    ratio, speed = RIDGES[ridge]
    time_s, nu_mHz = 30.0 * np.arange(240), 1e3 * np.fft.rfftfreq(480, 30)[:, None, None]
    k = 2 * np.pi * np.hypot(*np.meshgrid(*2 * [np.fft.fftfreq(64, 120 / 64)]))
    ridge_mHz = 1e3 * np.sqrt(ratio * 2.74e-4 * k) / (2 * np.pi)
    gain = np.exp(-(((nu_mHz - ridge_mHz) / 0.3) ** 2) - ((k - 0.8) / 0.35) ** 4)
    fading = np.sin(np.pi / 2 * np.clip((7200 - time_s) / 600, 0, 1))[:, None, None] ** 2
    rows, columns = np.transpose(RECEIVERS)

    def traces(record, factor=1):
        spectrum = np.fft.fft2(np.fft.rfft(record[:240] * fading, 480, axis=0)) * gain * factor
        return np.fft.irfft(np.fft.ifft2(spectrum)[:, rows, columns], axis=0)[:240]

    distance_Mm = np.hypot(1.875 * (columns - 32) + 12.5, 1.875 * (rows - 32))
    window = abs(time_s[:, None] - 60 * distance_Mm / speed - 300) < 1200
    rate = window * traces(quiet, 2e-3j * np.pi * nu_mHz)
    return (rate * traces(quiet - flow)).sum(axis=0) / (rate**2).sum(axis=0)


@pytest.fixture(scope="module")
def records():
    settings = build.sections(parse_config(SET_UP))
    solver, source = build.solver(settings, build.grid(settings)), build.source(settings, -12.5)
    return solver.simulate(source), solver.simulate(source, PAPER_MODELS["SG2"].flow(solver.grid))


@pytest.mark.parametrize("ridge", RIDGES)
def test_shifts_are_within_three_per_cent_of_sparcs(records, ridge):
    error_s = shifts_s(*records, ridge) - SPARC_S[ridge]
    assert np.linalg.norm(error_s) < 0.03 * np.linalg.norm(SPARC_S[ridge])


def test_the_table_is_what_sparcs_records_give(shared):
    files = (shared / "reference" / name for name in ("quiet_3d.nc", "SG2_3d.nc"))
    quiet, flow = (xr.load_dataset(file, decode_timedelta=False).vz.values for file in files)
    for ridge, expected_s in SPARC_S.items():
        np.testing.assert_allclose(shifts_s(quiet, flow, ridge), expected_s, atol=0.006)
