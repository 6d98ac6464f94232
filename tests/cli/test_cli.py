"""The command line gives the library's numbers, and one line for whatever goes wrong."""

import errno
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import linbc
from linbc.cli import design, main, reconstruct
from linbc.inversion.core.continuation import Fit
from linbc.io.points import read_points

SLAB = "left.csv right.csv --domain 0 0.1 --speed 1500 --modes 12"
X = np.linspace(0, 0.1, 201)
SPEED = xr.DataArray(1500 + 3 * np.cos(20 * np.pi * X), {"x": X})


def write_table(path, **columns):
    pd.DataFrame(columns).to_csv(path, index=False)


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    t = np.arange(800) * 4e-7
    pulse = -(t - 2e-5) / 3e-6 * np.exp(-(((t - 2e-5) / 3e-6) ** 2))
    for side, name in enumerate(["left", "right"]):
        source = xr.DataArray(np.outer(pulse, np.eye(2)[side]), {"t": t}, ("t", "boundary"))
        for prefix, speed in {"": SPEED, "base_": 1500}.items():
            response = linbc.Solver(linbc.Medium((0, 0.1), speed=speed), tolerance=1e-6).nd_map(source)
            signals = {"source": source, "response": response}
            columns = {f"{k}_{end}": v[:, i] for k, v in signals.items() for i, end in enumerate(["left", "right"])}
            write_table(folder / f"{prefix}{name}.csv", time_us=1e6 * t, **columns)
    write_table(folder / "speed.csv", x_mm=1e3 * X, speed_m_per_s=SPEED)
    write_table(folder / "wave.csv", x=20 * X - 1, rho_dot=np.sin(np.pi * (20 * X - 1)))
    survey = linbc.design(linbc.Medium((-1, 1)), 2)
    linbc.save(survey, folder / "survey.nc")
    linbc.save(linbc.simulate(survey, rho_dot=lambda x: np.sin(np.pi * x)), folder / "data.nc")
    (folder / "cut.nc").write_bytes((folder / "data.nc").read_bytes()[:999])
    (folder / "folder.nc").mkdir()
    return folder


@pytest.fixture
def cli(examples, tmp_path, monkeypatch, capsys):
    """Runs a command among copies of the examples, checks its exit status, and returns what it printed."""
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "work"))

    def run(line, status=0):
        returned, printed = main(shlex.split(line)), capsys.readouterr()
        assert returned == status, printed.err
        return printed

    return run


def snapshot():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def slab_error(rho_dot):
    return linbc.relative_error(rho_dot, SPEED**-2 - 1500.0**-2).item()


def failing(error):
    def fail(*args, **keywords):
        raise error

    return fail


def test_a_round_gives_the_numbers_of_the_library(cli):
    cli("design --domain -1 1 --modes 2 --T 5 --dt 1e-2 --series cosine -o s.nc")
    cli("simulate s.nc --rho-dot wave.csv --noise 0 0.01 --seed 3 --discretization fd4 --n 101 -o d.nc")
    printed = cli("reconstruct d.nc -o result.nc --plot result.png --truth wave.csv")
    survey = linbc.design(linbc.Medium((-1, 1)), 2, T=5, dt=1e-2, series="cosine")
    truth = linbc.read_coefficient("wave.csv")
    data = linbc.simulate(survey, rho_dot=truth, noise=[0, 0.01], seed=3, discretization=linbc.FD4(101))
    expected = linbc.reconstruct(data)
    xr.testing.assert_allclose(linbc.load("result.nc"), expected, rtol=1e-9, atol=1e-12)
    assert Path("result.png").read_bytes().startswith(b"\x89PNG")
    assert f"error {100 * linbc.relative_error(expected.rho_dot, truth)[1].item():.3g} %" in printed.out
    assert printed.err == ""


def test_a_rectangle_streamed_in_chunks(cli):
    pytest.importorskip("dask")
    cli("design --domain -1e0 1 -2 -.5 --modes 1 --tolerance 1e-3 --chunks 2 -o s.nc")
    cli("simulate s.nc --rho-dot -1e-3 --chunks 2 -o d.nc")
    cli("reconstruct d.nc --chunks 2 -o r.csv")
    table = pd.read_csv("r.csv")
    assert (table.x.min(), table.y.min(), table.y.max()) == (-1, -2, -0.5)
    np.testing.assert_allclose(table.rho_dot, -1e-3, rtol=2e-2)


def test_a_speed_stands_for_its_density(cli):
    cli("simulate survey.nc --speed 1.25 --difference --noise 0.01 --seed 0 -o a.nc")
    cli("simulate survey.nc --rho 0.64 --difference --noise 0.01 --seed 0 -o b.nc")
    xr.testing.assert_allclose(linbc.load("a.nc").response_dot, linbc.load("b.nc").response_dot, atol=1e-8)
    assert "noise" not in linbc.load("a.nc").dims


def test_design_gets_only_the_keywords_that_are_given(cli, monkeypatch):
    calls = []
    monkeypatch.setattr(design, "design", lambda *args, **kw: calls.append((*args, kw)) or linbc.load("survey.nc"))
    cli("design --domain 0 0.1 --speed speed.csv --q -2 --modes 3 -o s.nc")
    cli("design --domain 0 1 --modes 3 --probes cgo --l 5 10 --R 2 --lam 0 --controls paper --form paper -o s.nc")
    assert calls[0] == (linbc.Medium((0, 0.1), speed=linbc.read_coefficient("speed.csv"), q=-2), 3, {})
    assert calls[1][2] == {"probes": "cgo", "l": [5, 10], "R": 2, "lam": 0, "controls": "paper", "form": "paper"}


@pytest.mark.parametrize(
    "flags",
    ["", "--method least-squares --noise-std 1e-9 --baseline base_left.csv base_right.csv", "--method nonlinear"],
)
def test_shots_give_a_table(cli, flags):
    printed = cli(f"reconstruct {SLAB} {flags} --truth speed.csv -o result.csv")
    assert {"x", "rho_dot", "rho", "speed"} <= set(pd.read_csv("result.csv").columns)
    error = slab_error(linbc.read_coefficient("result.csv", "rho_dot"))
    assert error < 0.05
    assert float(printed.out.split("error ")[1].split()[0]) == pytest.approx(100 * error, rel=0.02, abs=0.01)


def test_a_note_is_printed_with_the_result(cli):
    table = pd.read_csv("left.csv")
    table.loc[300, "response_right"] += table.response_right.max()
    table.to_csv("left.csv", index=False)
    printed = cli(f"reconstruct {SLAB} -o result.csv")
    assert "note: the response has outliers in 1 of" in printed.out
    assert printed.err == ""


def test_an_interrupted_fit_is_written_and_can_go_on(cli, monkeypatch):
    steps = Fit.follow

    def one_step(*args):
        yield next(steps(*args))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Fit, "follow", one_step)
        printed = cli(f"reconstruct {SLAB} --method nonlinear --checkpoint kept.nc -o part.csv", 130)
    assert printed.err.endswith("linbc: interrupted\n")
    kept = linbc.load("kept.nc")
    assert kept.verdict.startswith("interrupted")
    np.testing.assert_allclose(pd.read_csv("part.csv").rho, kept.rho)
    for start in ("kept.nc", "part.csv"):
        assert "verdict: converged" in cli(f"reconstruct {SLAB} --method nonlinear --start {start} -o all.nc").out
        assert slab_error(linbc.load("all.nc").rho_dot) < 0.01


@pytest.mark.parametrize(
    ("data", "name", "start"),
    [("data.nc", "f.PDF", b"%PDF"), ("left.csv right.csv", "f.svg", b"<?xml"), ("wave.csv", "f.png", b"\x89PNG")],
)
def test_a_figure_has_the_format_of_its_extension(cli, data, name, start):
    cli(f"plot {data} -o {name}")
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize(("flags", "paper"), [("", [0.14, 3.66, 19.37]), ("--experiment 2", [0.39, 1.57, 8.15])])
def test_the_demo_beats_the_paper(cli, flags, paper):
    table = np.array([row.replace("%", "").split() for row in cli(f"demo {flags}").out.splitlines()[2:5]], dtype=float)
    assert (list(table[:, 0]), list(table[:, 2])) == ([0, 1, 5], paper)
    assert (table[:, 1] < table[:, 2] / 5).all()
    assert Path("demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("", 2, "required"),
        ("rebuild", 2, "invalid choice"),
        ("design --domain 0 1 --modes two -o o.nc", 2, "--modes"),
        ("design --domain 0 1 --modes 2 --rho 1 --speed 1 -o o.nc", 2, "not allowed"),
        ('simulate survey.nc --rho-dot \'open("made", "w")\' -o o.nc', 2, "neither a number nor a file"),
        ("design --domain 1 -1 --modes 2 -o o.nc", 1, "reversed"),
        ("design --domain 0 1 2 --modes 2 -o o.nc", 1, "two limits"),
        ("design --domain 0 1 --modes 2 --rho -1e-3 -o o.nc", 1, "positive"),
        ("design --domain 0 1 --modes 2 -o o.csv", 1, "in .nc"),
        ("simulate survey.nc --speed -2 -o o.nc", 1, "positive"),
        ("simulate survey.nc --rho nan -o o.nc", 1, "not finite"),
        ("simulate survey.nc --rho 2 --discretization fd --n 20 -o o.nc", 1, "did you mean 'fd4'"),
        ("simulate survey.nc --rho 2 -o ./survey.nc", 1, "replace the input"),
        ("reconstruct data.nc", 1, "nowhere to go"),
        ("reconstruct 'no\nfile.nc' -o o.nc", 1, "cannot read"),
        ("reconstruct cut.nc -o o.nc", 1, "truncated"),
        ("reconstruct survey.nc -o o.nc", 1, "no response"),
        ("reconstruct data.nc left.csv -o o.nc", 1, "one NetCDF file"),
        ("reconstruct data.nc --method nonlinar -o o.nc", 1, "did you mean 'nonlinear'"),
        ("reconstruct data.nc --speed 2 -o o.nc", 1, "add --domain"),
        ("reconstruct data.nc --baseline left.csv -o o.nc", 1, "tables of shots"),
        ("reconstruct left.csv right.csv --modes 3 -o o.nc", 1, "--domain"),
        (f"reconstruct {SLAB} --encoding nonesuch -o o.nc", 1, "nonesuch"),
        ("plot speed.csv -o o.png", 1, "as a shot"),
        ("plot cable.s2p -o o.png", 1, "linbc profile cable.s2p"),
        ("demo --method nonlinear", 2, "invalid choice"),
        ("demo --experiment 4", 1, "1, 2 and 3"),
    ],
)
def test_bad_input_is_one_line_and_changes_no_file(cli, line, status, cause):
    before = snapshot()
    (message,) = cli(line, status).err.splitlines()
    assert message.startswith("linbc: error: ")
    assert cause in message
    assert snapshot() == before


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o o.txt", "in .nc or .csv"),
        ("-o o.nc --plot o.jpeg", "in .png or"),
        ("-o o.nc --plot missing/o.png", "no folder"),
        ("-o folder.nc", "is a folder"),
        ("-o right.csv", "replace the input"),
        ("-o link.csv", "replace the input"),
        ("-o speed.csv --truth speed.csv", "replace the input"),
        ("-o base_left.csv --baseline base_left.csv base_right.csv", "replace the input"),
        ("-o data.nc --start data.nc", "replace the input"),
        ("-o o.nc --checkpoint folder.nc/../o.nc", "the same file"),
    ],
)
def test_outputs_are_checked_before_the_work(cli, monkeypatch, flags, cause):
    monkeypatch.setattr(reconstruct, "reconstruct", failing(AssertionError("the work began")))
    os.link("left.csv", "link.csv")
    before = snapshot()
    assert cause in cli(f"reconstruct {SLAB} {flags}", 1).err
    assert snapshot() == before


def test_a_full_disk_leaves_the_earlier_figure(cli, monkeypatch):
    def fill(self, path, **options):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("o.png").write_bytes(b"earlier")
    before = snapshot()
    monkeypatch.setattr(Figure, "savefig", fill)
    (message,) = cli("plot wave.csv -o o.png", 1).err.splitlines()
    assert "o.png: not written (No space left on device)" in message
    assert snapshot() == before


@pytest.mark.parametrize(
    ("error", "status", "words"), [(MemoryError, 1, "out of memory"), (KeyboardInterrupt, 130, "interrupted")]
)
def test_a_run_that_is_cut_short_ends_in_one_line(cli, monkeypatch, error, status, words):
    monkeypatch.setattr(reconstruct, "reconstruct", failing(error))
    (message,) = cli("reconstruct data.nc -o o.nc", status).err.splitlines()
    assert words in message


def test_a_missing_extra_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask", None)
    (message,) = cli("reconstruct data.nc --chunks 2 -o o.nc", 1).err.splitlines()
    assert "pip install" in message
    assert "[dask]" in message


def test_a_warning_is_one_line_and_the_result_is_kept(cli):
    lines = cli(f"reconstruct {SLAB} --speed 1700 -o o.nc").err.splitlines()
    assert all(line.startswith("linbc: warning: ") for line in lines)
    assert sum("misfit" in line for line in lines) == 1
    assert linbc.load("o.nc").misfit > 0.3


def test_version_and_help(cli):
    assert cli("--version").out == f"linbc {linbc.__version__}\n"
    page = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    for command in ("design", "simulate", "reconstruct", "plot", "demo"):
        flags = {word for word in cli(f"{command} --help").out.split() if word.startswith("--")} - {"--help"}
        assert "--output" in flags
        assert [flag for flag in flags if f"`{flag}`" not in page and f"`{flag} " not in page] == []


def test_python_m_linbc_writes_a_table_without_loading_matplotlib(cli):
    command = [sys.executable, "-X", "importtime", "-m", "linbc", "reconstruct", *SLAB.split(), "-o", "o.csv"]
    environment = os.environ | {"PYTHONPATH": str(Path(linbc.__file__).parents[1])}
    done = subprocess.run([*command, "--discretization", "fd4"], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr[-500:]
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "linbc.plots" in imported
    assert "matplotlib" not in imported  # With Chebyshev, ChebPy would import it.
    assert slab_error(linbc.read_coefficient("o.csv", "rho_dot")) < 0.05


def test_a_disc_with_sensors_from_a_table(cli):
    turns = np.random.default_rng(0).permutation(32) * np.pi / 16
    points = np.c_[0.3 + 0.05 * np.cos(turns), -0.02 + 0.05 * np.sin(turns)]
    write_table("ring.csv", element=range(32), y_mm=1e3 * points[:, 1], x_mm=1e3 * points[:, 0])
    x, y = (v.ravel() for v in np.meshgrid(np.linspace(0.25, 0.35, 21), np.linspace(-0.07, 0.03, 21)))
    write_table("blob.csv", x=x, y=y, rho_dot=1e-9 * np.exp(-((x - 0.31) ** 2 + (y + 0.02) ** 2) / 0.025**2))
    body = "--disc 0.3 -2e-2 0.05 --speed 1500"
    cli(f"design {body} --modes 2 --tolerance 1e-3 --probes fan --sensors ring.csv -o ring.nc")
    survey = linbc.load("ring.nc")
    np.testing.assert_allclose(np.c_[survey.boundary_x, survey.boundary_y], points, atol=1e-12)
    cli("simulate ring.nc --rho-dot blob.csv -o ring_data.nc")
    printed = cli(f"reconstruct ring_data.nc {body} --truth blob.csv -o ring_result.nc").out
    error = linbc.relative_error(linbc.load("ring_result.nc").rho_dot, linbc.read_coefficient("blob.csv")).item()
    assert error < 0.05
    assert f"error {100 * error:.3g} %" in printed
    assert "distance of 0.01 " in cli("design --disc 0.3 -0.02 0.06 --modes 1 --sensors ring.csv -o x.nc", 1).err


def test_channels_by_name_and_from_one_end(cli):
    table = pd.read_csv("left.csv")
    write_table("scope.csv", CH1=table.source_left, CH2=table.response_left)
    flags = "--domain 0 0.1 --speed 1500 --modes 12 -o r.nc"
    assert "--columns source_left=CH1 response_left=CH2" in cli(f"reconstruct scope.csv {flags}", 1).err
    assert "--dt" in cli(f"reconstruct scope.csv --columns source_left=CH1 response_left=1 {flags}", 1).err
    cli(f"reconstruct scope.csv --columns source_left=CH1 response_left=1 --dt 4e-7 {flags}")
    assert slab_error(linbc.load("r.nc").rho_dot) < 0.05
    write_table("a.csv", time_us=table.time_us, Ampl=table.source_left)
    write_table("b.csv", time_us=table.time_us, Ampl=table.response_left)
    cli("plot a.csv b.csv --files-per-shot 2 --columns source_left=1,response_left=3 -o shot.png")
    assert "takes pairs" in cli("plot a.csv --columns CH1 -o shot.png", 1).err
    assert "does not apply" in cli("reconstruct data.nc --dt 1 -o r.nc", 1).err


def test_an_array_from_its_traces(cli, monkeypatch):
    traces, seen = np.random.default_rng(0).normal(size=(2, 3, 5, 3)), []
    monkeypatch.setattr(
        reconstruct, "reconstruct", lambda data, **_: seen.append(data) or failing(ValueError("seen"))()
    )
    np.save("traces.npy", traces[0])
    np.savez("water.npz", u=traces[1], version=2)
    np.save("pulse.npy", [1, 2, 3])
    np.savetxt("pulse.txt", [1, 2, 3])
    write_table("pulse.csv", time_ms=range(7), volts=[1, 2, 3, 0, 0, 0, 0])
    write_table("ring.csv", y_mm=[0, 50, 0], x_mm=[50, 0, -50])
    line = "reconstruct traces.npy --baseline water.npz --sensors ring.csv --disc 0 0 0.05 -o r.nc --pulse"
    for pulse in ("pulse.npy --dt 1e-3", "pulse.txt --dt 1e-3", "pulse.csv"):
        assert "seen" in cli(f"{line} {pulse}", 1).err
        data = seen.pop().transpose("shot", "t", "boundary")
        np.testing.assert_array_equal([data.response, data.baseline], traces)
        np.testing.assert_array_equal(data.source[1], np.outer([1, 2, 3, 0, 0], [0, 1, 0]))
        np.testing.assert_allclose([*data.t[:2], *data.boundary_x], [0, 1e-3, 0.05, 0, -0.05])
    assert "--dt" in cli(f"{line} pulse.npy", 1).err
    np.save("traces.npy", traces[0].swapaxes(1, 2))
    assert "(3, samples, 3)" in cli(f"{line} pulse.csv", 1).err


def test_curves_and_balls(cli):
    points = np.array([[2, 0], [0, 1.5], [-1.25, 0], [0, -1]])
    np.savetxt("curve.txt", points)
    cli("design --curve curve.txt --modes 1 --tolerance 1e-2 -o curve.nc")
    np.testing.assert_array_equal(linbc.load("curve.nc").body_curve, points)
    cli("design --ball 1 2 -3 0.5 --modes 1 --tolerance 1e-2 -o ball.nc")
    assert linbc.load("ball.nc").body_round.values.tolist() == [1, 2, -3, 0.5]
    assert "not allowed with" in cli("design --domain 0 1 --disc 0 0 1 --modes 1 -o x.nc", 2).err


@pytest.mark.parametrize(
    ("text", "ndim", "expected"),
    [
        ("0,5;1,25\n-2;3\n", 2, [[0.5, 1.25], [-2, 3]]),
        ("# ring\n0,5 1,25\n-2 3\n", 2, [[0.5, 1.25], [-2, 3]]),
        ("Ring\nz,boundary_y (cm),boundary_x (mm)\n7,1,2\n7,3,4\n", 2, [[0.002, 0.01], [0.004, 0.03]]),
        ("x\n0.1\n", 1, [[0.1]]),
        ("1,2,3\n4,5,6\n", 2, "line 1.*not 2 number"),
        ("1,nan\n4,5\n", 2, "line 1.*not a finite"),
        ("lat,lon\n1,2\n4,5\n", 2, "no header"),
        ("x,y,z\n1,2,3\n4,5,6\n", 2, "vary in z"),
        ("x_mm,y\n1,2\n4,5\n", 2, "only some"),
    ],
)
def test_tables_of_points(text, ndim, expected, tmp_path):
    (path := tmp_path / "points.txt").write_text(text)
    if isinstance(expected, str):
        with pytest.raises(linbc.InputError, match=expected):
            read_points(path, ndim)
    else:
        assert read_points(path, ndim).tolist() == expected
