"""Coefficients from tables and NetCDF files, and results as CSV."""

import csv

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from linbc.errors import AccuracyWarning, InputError
from linbc.io.coefficients import read_coefficient
from linbc.io.netcdf import save
from linbc.io.results import write_csv


@pytest.fixture
def read(tmp_path):
    def read(text, name=None):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return read_coefficient(tmp_path / "log.csv", name)

    return read


def result():
    rho = 1 + np.random.default_rng(0).random((2, 3, 4))
    dims = ("noise", "y", "x")
    return xr.Dataset(
        {
            "rho_dot": (dims, rho - 1),
            "rho_dot_std": (dims, rho / 9),
            "rho": (dims, rho),
            "misfit": ("noise", [1, 2]),
        },
        coords={"noise": [0, 0.01], "x": np.linspace(0, 1, 4), "y": [-1, 0, 0.1]},
    ).assign(speed=lambda data: data.rho**-0.5)


@pytest.mark.parametrize(
    "text",
    [
        "depth_m,speed_m_per_s\n0,1500\n0.1,1600\n0.3,1700",
        "Speed [km/s];X (mm)\n1,7;300\n1,6;100\n1,5;0",
        "x_cm vp_km_s\n0 1.5\n10 1.6\n30 1.7",
        "x,P wave velocity (mm/µs)\n0,1.5\n0.1,1.6\n0.3,1.7",
        "DEPT,VP\nkm,km s⁻¹\n0,1.5\n1e-4,1.6\n3e-4,1.7",
        "z,vp_km_per_s\n0,1.5\n0.1,1.6\n0.3,1.7",
        "MD,GR,DTCO (us/m)\n0,9,666.66666666666666\n0.1,9,625\n0.3,9,588.23529411764706",
        "% Nodes:  3\n% Length unit:  mm\n% x     c (m/s) @ t=0\n0   1500\n100   1600\n300   1700",
        ",x,rho,speed,speed_std\n0,0,1,1500,1\n1,0.1,1,1600,1\n2,0.3,1,1700,1",
    ],
)
def test_forms_and_units(read, text):
    speed = read(text, "speed")
    xr.testing.assert_allclose(speed, xr.DataArray([1500, 1600, 1700], {"x": [0, 0.1, 0.3]}), rtol=1e-15)
    assert speed.name == "speed"


def test_other_units_and_no_name(read):
    assert read("depth_ft,speed_ft_per_s\n0,1000\n10,1000").sel(x=3.048) == 304.8
    assert read("x,rho (µs²/mm²)\n0,1\n1,1")[0] == 1e-6
    assert read("x,q (1/mm^2)\n0,-1\n1,1")[0] == -1e6
    assert read("x,value\n0,-1\n1,1").name is None
    assert read("x,speed,note\n0,1,a\n1,1,b").name == "speed"


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("x,speed\n0,1\n1,1", "rho", "line 1: .*holds speed, not rho"),
        ("x,true_rho_dot\n0,1\n1,1", "rho", "holds rho_dot"),
        ("x,slowness\n0,1\n1,1", "speed", "holds slowness"),
        ("x,DT (us/ft)\n0,1\n1,1", "rho", "holds slowness"),
        ("x,DT\n0,400\n1,410", "speed", "slowness with no unit"),
        ("x,RHOB\n0,2.1\n1,2.2", "rho", "bulk density"),
        ("x,speed\n0,1\n1,2\n2,2oo", None, "line 4: .*not a finite"),
        ("x,speed\n0,\n1,2\n2,\n3,1", None, "line 4: an empty cell"),
        ("x,density_kg_per_m3\n0,1\n1,1", "rho", "not a known unit"),
        ("x,value_knots\n0,1\n1,1", "speed", "not a known unit"),
        ("x_yards,speed\n0,1\n1,1", "speed", "not a known unit"),
        ("x,value (km/s)\n0,1\n1,1", None, "cannot tell"),
        ("x,rho,speed\n0,1,1\n1,1,1", None, "cannot tell"),
        ("x,rho,speed\n0,1,1\n1,1,1", "q", "cannot tell"),
        ("x,speed\n0,1\n1,1", "sped", "did you mean 'speed'"),
        ("n,speed\n0,1\n1,1", None, "x is missing"),
        ("x,z,speed\n0,0,1\n1,1,1", None, "y is missing"),
        ("x,speed\n0,2000\n1,6000\n2,-999.25\n3,2000", None, "line 4: .*null marker"),
        ("x,speed\n-999.25,1\n1,1\n2,1", None, "line 2: .*null marker"),
        ("x,speed\n0,1\n1,0", None, "line 3: .*positive"),
        ("x,speed\n0,1\n1,1\n1,2", None, "line 4: .*earlier line"),
        ("x,speed\n0,1\n2,1\n1,2", None, "line 4: .*turns back"),
        ("x\tspeed\n0\t1,500\n1\t1,600", None, "line 2: .*thousands"),
        ("x;speed\n0;1.500\n1;1.600", None, "line 2: .*thousands"),
        ("0,1\nx,speed\n1,1\n2,1", None, "line 1: .*above the header"),
        ("x,y,q\n0,0,1\n0,1,1\n1,0,1", None, "do not fill a grid"),
    ],
)
def test_refusals(read, text, name, message):
    with pytest.raises(InputError, match=message):
        read(text, name)


@pytest.mark.parametrize(
    ("text", "speeds", "message"),
    [
        ("x,GR\n1,50\n2,60", [50, 60], "'GR' is no known name"),
        ("x,value_km_per_s\n1,2\n2,3", [2000, 3000], "no known name"),
        ("x,P (us/m)\n1,500\n2,250", [2000, 4000], "taken for slowness"),
        ("x,DT\n1,100\n2,50", [3048, 6096], "read as µs/ft"),
        ("x,vp\n0,-999.25\n1,2000\n2,3000\n3,\n4,NaN", [2000, 3000], "missing in 3 row"),
    ],
)
def test_a_guess_or_a_cut_is_told(read, text, speeds, message):
    with pytest.warns(AccuracyWarning, match=message):
        xr.testing.assert_allclose(read(text, "speed"), xr.DataArray(speeds, {"x": [1, 2]}))


@pytest.mark.parametrize("order", [1, -1])
def test_a_repeated_depth_is_a_jump(read, order):
    speed = read("\n".join(["depth,vp", *["0,1500", "100,1500", "100,2000", "300,2000"][::order]]))
    np.testing.assert_allclose(speed.interp(x=[0, 99.9999, 100.0001, 300]), [1500, 1500, 2000, 2000])


@pytest.mark.parametrize("wrap", ["NO", "YES"])
def test_a_las_log(read, wrap):
    head = f"# a log\n~V\nVERS. 2.0 :\nWRAP. {wrap} :\n~W\nSTOP.F 10.0 :\nNULL. -1 :\n"
    head += "~C\nDEPT.F :\nGR.API :\nDT.US/F :\n~A\n"
    rows = [row.replace(" ", "\n", wrap == "YES") for row in ("50 7 -1", "40 -1 100", "30 8 50", "20 9 80", "10 9 80")]
    with pytest.warns(AccuracyWarning, match="missing in 1 row"):
        speed = read(head + "\n".join(rows))
    xr.testing.assert_allclose(speed, xr.DataArray([3810, 3810, 6096, 3048], {"x": 3.048 * np.arange(1, 5)}))
    with pytest.warns(AccuracyWarning, match="file is whole"):
        read(head.replace("10.0", "-90.0") + "\n".join(rows[1:]))
    with pytest.raises(InputError, match=r"log\.csv"):
        read(head[:40])


@pytest.mark.parametrize("write", [write_csv, save])
@pytest.mark.parametrize("name", ["rho_dot", "rho", "speed"])
def test_results_read_back_exactly(tmp_path, write, name):
    for data in (result().isel(noise=0), result().isel(noise=[1], y=0, drop=True)):
        write(data, tmp_path / "result")
        expected = data[name].squeeze().reset_coords(drop=True).transpose("x", ...)
        xr.testing.assert_identical(read_coefficient(tmp_path / "result", name), expected)
    write(result(), tmp_path / "result")
    with pytest.raises(InputError, match="noise"):
        read_coefficient(tmp_path / "result", name)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_foreign_netcdf(tmp_path, engine):
    path = tmp_path / "model.nc"
    model = xr.Dataset(
        {"vp": ("depth", [2.0, 1.5], {"units": "km s-1"})}, {"depth": ("depth", [3, 1], {"units": "km"})}
    )
    model.to_netcdf(path, engine=engine)
    expected = xr.DataArray([1500.0, 2000.0], {"x": [1000.0, 3000.0]}, name="speed")
    xr.testing.assert_identical(read_coefficient(path, "speed"), expected)
    for bad, message in ((model.drop_vars("depth"), "coordinate"), (model.where(model.vp < 2), "missing")):
        bad.to_netcdf(path, engine=engine)
        with pytest.raises(InputError, match=message):
            read_coefficient(path)


def test_csv_is_long_and_has_no_formulas(tmp_path):
    data = result().assign_coords(label=("noise", ["=1+1", "a;@b\r-c"])).rename(rho_dot_std="+std")
    write_csv(data, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["x", "y", "noise", "label", "rho_dot", "'+std", "rho", "speed"]
    assert len(rows) == 24
    assert rows[0][:4] == ["0.0", "-1.0", "0.0", "'=1+1"]
    assert rows[-1][3] == "a;'@b\r'-c"
    with pytest.raises(InputError, match="NetCDF"):
        write_csv(data[["misfit"]], tmp_path / "a.csv")


@pytest.mark.filterwarnings("ignore::linbc.errors.AccuracyWarning")
@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(st.integers(0, 70), st.integers(0, 8), st.text(',;\t "#\n-.e019_xy/(m', max_size=4))
def test_mangling_raises_nothing_else(tmp_path_factory, at, cut, insert):
    text = "depth_m,speed_m_per_s\n0.5,1500.5\n1.5,1600\n2.75,1700\n4,1800\n"
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_text(text[:at] + insert + text[at + cut :])
    try:
        speed = read_coefficient(path, "speed")
    except InputError as error:
        assert "mangled.csv, line" in str(error)
    else:
        assert (speed > 0).all()
        assert (np.diff(speed.x) > 0).all()
