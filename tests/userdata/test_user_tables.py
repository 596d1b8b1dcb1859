"""Profiles and travel times, as pandas, NumPy, astropy, spreadsheets and people write them."""

import bz2
import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import Table
from scipy.io import savemat
from user_files import (
    AXES,
    CELL,
    GRID,
    PROFILE,
    SHIFTS,
    SHIFTS_READ,
    V,
    Z,
    assert_is_the_flow,
    plan,
)

from sparc2d import userdata
from sparc2d.base.errors import InputError

DEPTHS_KM = np.column_stack([-1e3 * Z, V / 1e3])
IN_KM = Table([1e3 * Z, V / 1e3], names=["z", "v"], units=["km", "km/s"])


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def flow(path="p"):
    return userdata.read_flow(path, GRID, CELL)


def shifts(path="t"):
    return userdata.read_shifts(path, AXES, [7.0])


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")


def saved(save):
    with Path("p").open("wb") as file:
        save(file)


def test_a_column_of_depths():
    pd.DataFrame({"depth_Mm": -Z, "v_m_s": V})[::-1].to_csv("p", index=False)
    assert_is_the_flow(flow())
    said = plan(flow_file="p")
    assert "z from -9 to 2 Mm" in said and "200 m/s at z = -3 Mm" in said
    assert "depth_Mm counts downwards" in said and "its peak speed is" in said


def test_kilometres_per_second_in_a_heading():
    pd.DataFrame({"z [Mm]": Z, "v [km/s]": V / 1e3}).to_csv("p", index=False)
    assert_is_the_flow(flow())
    assert "converted from km/s to m/s" in plan(surface_file="p", shifts_file=table_of_shifts())


def table_of_shifts():
    SHIFTS.to_csv("t", index=False)
    return "t"


@pytest.mark.parametrize(
    "header",
    [
        "depth_km v_km_s",
        "depth_km,v_km_per_s",
        "DEPTH_KM  SPEED_KM_S",
        "depth [km] v [km/s]",
        "depth (km), speed (km s-1)",
        "Depth(km)\tVelocity(km/sec)",
        "depth/km  v/(km/s)",
        "depth / km; v / km s^-1",
        "depth in km, v in km/s",
        "depth km, v km/s",
        "depthKm vKms",
        "depthkm vkms",
        "depth {km}, v-km/s",
        "depth_km_mean,v_km_s_mean",
        "depth (km, rounded), v (best fit) [km/s]",
        "depth.km. v.km.s.",
        "depth below the surface (kilometres) flow speed (km s\u207b\u00b9)",
        "z (km, positive down), v(z) [km s$^{-1}$]",
        "distance below surface [1000 m], A [1e3 m/s]",
        "Columns: depth [km], v [km/s]",
        "1:depth[km] 2:v[km/s]",
        "A supergranule\ncolumn 1: depth (km)\ncolumn 2: amplitude (km/s)",
        "depth v\nkm km/s",
        "depth v\n[km] [km s-1]\n-----",
        "Units: km, km/s\ndepth v",
        "The depth is in km and the speed is in km/s.\ndepth v",
        "depth: km\nspeed: km/s",
        "depth_km v_km_s\nmade on 3 May 2020, with a peak of 200 m/s",
    ],
)
@pytest.mark.parametrize(("comments", "delimiter"), [("# ", " "), ("", ","), ("% ", "\t")])
def test_headings_as_people_write_them(header, comments, delimiter):
    np.savetxt(
        "p", DEPTHS_KM, "%.10g", delimiter, header=header, comments=comments, encoding="utf8"
    )
    assert_is_the_flow(flow())


PROFILES = {
    "pandas' index": lambda: PROFILE.to_csv("p"),
    "a sorted index": lambda: PROFILE[::-1].to_csv("p", sep="\t"),
    "an index twice": lambda: PROFILE.reset_index(names="Unnamed: 0").to_csv("p"),
    "an index and no header": lambda: PROFILE.to_csv("p", header=False),
    "an index and other names": lambda: PROFILE.set_axis(["a", "b"], axis=1).to_csv("p"),
    "numbered columns": lambda: pd.DataFrame(PROFILE.to_numpy()).to_csv("p", index=False),
    "numbered columns and rows": lambda: pd.DataFrame(PROFILE.to_numpy()).to_csv("p"),
    "a series": lambda: pd.Series(V, Z).to_csv("p"),
    "a named series": lambda: pd.Series(V / 1e3, Z, name="v_km_s").to_csv("p"),
    "to_string": lambda: write("p", PROFILE.to_string(float_format="%.9f")),
    "German Excel": lambda: PROFILE.to_csv("p", sep=";", decimal=",", encoding="utf-8-sig"),
    "speed first": lambda: PROFILE[["v_m_s", "z_Mm"]].to_csv("p", index=False),
    "more columns": lambda: PROFILE.assign(v_err=1, note="a b").to_csv("p", index=False),
    "capitals": lambda: PROFILE.rename(columns=str.upper).to_csv("p", index=False),
    "negative depths": lambda: PROFILE.rename(columns={"z_Mm": "depth"}).to_csv("p", index=False),
    "r/R": lambda: np.savetxt("p", np.c_[1 + Z / 695.9894677, V], header="r/R v"),
    "a title of two words": lambda: np.savetxt("p", np.c_[Z, V], header="velocity profile"),
    "a title that names both": lambda: np.savetxt("p", np.c_[Z, V], header="Speed, against depth"),
    "units at the foot": lambda: np.savetxt("p", np.c_[Z, V / 1e3], footer="units: Mm, km/s"),
    "units after the headings": lambda: np.savetxt(
        "p", np.c_[Z, V / 1e3], header="z v # v in km/s"
    ),
    "a count under the headings": lambda: np.savetxt(
        "p", np.c_[Z, V], header=f"z v\n{len(Z)}", comments=""
    ),
    "units in the cells": lambda: np.savetxt(
        "p", DEPTHS_KM, "%.9g km,%.9g km / s", header="depth,v"
    ),
    "Markdown": lambda: np.savetxt(
        "p",
        np.c_[Z, V],
        "| %.9g | %.9g |",
        header="```\n| z | v |\n|---|---|",
        footer="```",
        comments="",
    ),
    "columns as lines": lambda: np.savetxt("p", (Z, V)),
    "Fortran": lambda: write(
        "p",
        f"{len(Z)}\n"
        + PROFILE.to_csv(None, sep=" ", header=False, index=False, float_format="%.9E").replace(
            "E", "D"
        ),
    ),
    "ECSV": lambda: IN_KM.write("p", format="ascii.ecsv"),
    "IPAC": lambda: IN_KM.write("p", format="ascii.ipac"),
    "a FITS table": lambda: IN_KM.write("p", format="fits"),
    "gzip": lambda: saved(lambda file: file.write(gzip.compress(PROFILE.to_csv().encode()))),
    "bzip2": lambda: saved(lambda file: file.write(bz2.compress(PROFILE.to_csv().encode()))),
    "npy": lambda: saved(lambda file: np.save(file, np.c_[Z, V])),
    "npy by rows": lambda: saved(lambda file: np.save(file, (Z, V))),
    "structured npy": lambda: saved(lambda file: np.save(file, PROFILE.to_records())),
    "npz": lambda: saved(lambda file: np.savez(file, v=V, depth_km=-1e3 * Z)),
    "MATLAB": lambda: saved(lambda file: savemat(file, {"z": Z, "v": V})),
    "netCDF": lambda: xr.Dataset(
        {"v": ("z", 100 * V, {"units": "cm s-1"})}, {"z": ("z", -Z, {"positive": "down"})}
    ).to_netcdf("p"),
}


@pytest.mark.parametrize("form", PROFILES)
def test_a_profile_reads_the_same_in_each_form(form):
    PROFILES[form]()
    assert userdata.holds_profile("p")
    assert_is_the_flow(flow())


@pytest.mark.parametrize(
    ("header", "table", "message"),
    [
        ("z v", np.c_[-Z, V], "z runs from -2 to 9 Mm.*call them depth"),
        ("z v", np.c_[1e3 * Z, V], "state its unit"),
        ("z [furlong], v", np.c_[Z, V], "'furlong', which cannot be converted to Mm"),
        ("z_Mm g_Mm", np.c_[Z, V], "a profile needs"),
        ("x_Mm vx_m_s", np.c_[Z, V], "a profile needs"),
        ("z_Mm v [km]", np.c_[Z, V], "cannot be converted to m/s"),
        ("everything was km/s once\nz v", np.c_[Z, V], "line 1 mentions km/s"),
        ("z_Mm v_m_s\nMm km/s", np.c_[Z, V], "line 2 gives the unit km/s to v_m_s"),
        ("z, v x 1000", np.c_[Z, V], "may be applied already"),
        ("z vx vz", np.c_[Z, V, V], "both 'vx' and 'vz' could be the speed"),
        ("", np.c_[Z, V, V], "line 1: expected 2 numbers, found 3"),
        ("z v", np.c_[Z, np.where(Z == -8, -999, V / 10)], "line 7: .* a gap"),
        ("z v", np.c_[Z, np.where(Z == -8, np.nan, V)], "line 7: 'nan'"),
        ("z v", np.c_[4 * np.minimum(Z, Z / 4), V + 50], "outside the box.*raise grid.depth_Mm"),
        ("z v", np.c_[Z, V][Z < -1], "must reach the surface"),
        ("z v", np.c_[Z, V][Z >= 0], "no flow below the surface"),
    ],
)
def test_a_doubtful_profile_is_refused_before_any_job(header, table, message):
    np.savetxt("p.txt", table, header=header)
    with pytest.raises(InputError, match=rf"p\.txt.*{message}"):
        plan(flow_file="p.txt")


OTHER_UNITS = SHIFTS.assign(
    source_x_Mm=7e3, receiver_x_Mm=1e3 * SHIFTS.receiver_x_Mm, shift_s=SHIFTS.shift_s / 60
).set_axis(["source_x_km", "Ridge", "receiver x (km)", "shift [min]"], axis=1)
TABLES = {
    "pandas' index": lambda table: table.to_csv("t"),
    "spaces": lambda table: table.to_csv("t", sep=" ", index=False),
    "tabs": lambda table: table.to_csv("t", sep="\t"),
    "NA": lambda table: table.to_csv("t", na_rep="NA", index=False),
    "Excel": lambda table: table.to_csv("t", sep=";", decimal=",", na_rep="#N/A", index=False),
    "shift first": lambda table: table.iloc[:, ::-1].to_csv("t", index=False),
    "more columns": lambda table: table.assign(shift_err_s=0.5, by="me").to_csv("t"),
    "savetxt": lambda table: np.savetxt("t", table, "%s", header=" ".join(table)),
    "savetxt with commas": lambda table: np.savetxt("t", table, "%s", ",", header=",".join(table)),
    "to_string": lambda table: write("t", table.to_string()),
    "ECSV": lambda table: Table.from_pandas(table).write("t", format="ascii.ecsv"),
    "a FITS table": lambda table: Table.from_pandas(table).write("t", format="fits"),
    "netCDF": lambda table: table.to_xarray().to_netcdf("t"),
}


@pytest.mark.parametrize("form", TABLES)
@pytest.mark.parametrize("missing", [None, 0, 2])
def test_travel_times_read_the_same_in_each_form(form, missing):
    TABLES[form](SHIFTS.assign(shift_s=SHIFTS.shift_s.where(SHIFTS.index != missing)))
    assert shifts() == {k: v for i, (k, v) in enumerate(SHIFTS_READ.items()) if i != missing}


def test_travel_times_in_other_units():
    OTHER_UNITS.to_csv("t")
    assert shifts() == pytest.approx(SHIFTS_READ)


def test_missing_and_unused_measurements_are_counted():
    far = SHIFTS[:1].assign(receiver_x_Mm=60)
    pd.concat([SHIFTS.assign(shift_s=[-0.5, None, 3]), far]).to_csv("t", index=False)
    said = plan(shifts_file="t")
    assert "1 missing measurement " in said
    assert "2 of the 18 measurements" in said and "1 more lie outside" in said


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (-9999, "longer than the record of 4800 s"),
        (5000, "longer than the record of 4800 s"),
        (-999, "the mark of a gap"),
        ("#DIV/0!", "not a finite number"),
    ],
)
def test_an_impossible_shift_is_refused_by_line(value, message):
    SHIFTS.assign(shift_s=[1, value, 2]).to_csv("t.csv", index=False)
    with pytest.raises(InputError, match=rf"t\.csv, line 3: .*{message}"):
        plan(shifts_file="t.csv")


def test_a_gap_between_spaces_does_not_pull_in_the_next_column():
    SHIFTS.assign(shift_s=[1, None, 2], sigma=0.5).to_csv("t", sep=" ", index=False)
    with pytest.raises(InputError, match="line 3: 4 values under 5 headings"):
        shifts()
