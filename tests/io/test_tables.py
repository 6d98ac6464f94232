"""Tables of shots, as people save them."""

import re

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from linbc.errors import AccuracyWarning, InputError, collected
from linbc.io.netcdf import load, save
from linbc.io.shots import read_shots

HEADER = "time_s,source_left,source_right,response_left,response_right"


def signals(n=40):
    return np.random.default_rng(0).normal(size=(n, 4)).round(6)


def table(stamps=None, header=HEADER, values=None):
    stamps = [f"{i}e-7" for i in range(40)] if stamps is None else stamps
    values = signals(len(stamps)) if values is None else values
    rows = [",".join(map(str, [stamp, *row])) for stamp, row in zip(stamps, values.tolist(), strict=True)]
    return "\n".join([header, *rows]) + "\n"


CLEAN = table()


def each_line(change, text=CLEAN):
    return "\n".join(map(change, text.splitlines()))


def with_line(number, line):
    lines = CLEAN.splitlines()
    lines[number - 1 : number] = [line] if line else []
    return "\n".join(lines)


def in_microseconds(name):
    return table([i / 10 for i in range(40)], HEADER.replace("time_s", name))


@pytest.fixture
def write(tmp_path):
    def write(content, name="shot.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def test_the_dataset(write, tmp_path):
    data = read_shots([write(CLEAN, "a.csv"), str(write(CLEAN, "b.csv"))])
    assert data.source.dims == data.response.dims == ("shot", "t", "boundary")
    assert data.file.values.tolist() == ["a.csv", "b.csv"]
    np.testing.assert_array_equal(data.t, 1e-7 * np.arange(40))
    np.testing.assert_array_equal(data.source[1], signals()[:, :2])
    np.testing.assert_array_equal(data.response[0].sel(boundary="right"), signals()[:, 3])
    save(data, tmp_path / "a.nc")
    xr.testing.assert_identical(load(tmp_path / "a.nc"), data)


SAME = {
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": each_line(lambda s: '"' + s.replace(",", '","').replace(".", ",") + '"'),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": each_line(lambda s: "  " + s.replace(",", "   ")),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "spaces and a unit": in_microseconds("Time (µs)").replace(",", " "),
    "spaces and words": in_microseconds("Time in us").replace(",", "  ").replace("_", " "),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "titles": 'Time series of "shot 1\nTime,12:30:00\nRate,1e7\n\n# time, then source_left\n' + CLEAN,
    "units in a comment": "# units: Pa/m, Pa\n" + CLEAN,
    "comments": CLEAN.replace("\n5e-7", " # remark\n# note, 1\n\n,,,,\n5e-7") + "% end\n",
    "reversed": each_line(lambda s: ",".join(s.split(",")[::-1])),
    "upper case": CLEAN.upper(),
    "camel case": table(header="TimeS,SourceLeft,SourceRight,LeftResponse,RightResponse"),
    "extra columns": each_line(lambda s: f",{s},{'time of day' if s == HEADER else 'noon'},"),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "units row": in_microseconds("time").replace("right\n", "right\nµs,Pa/m,Pa/m,Pa,Pa\n"),
    "ms": table([f"{i}e-4" for i in range(40)], HEADER.replace("time_s", "t [ms]")),
    "ns": table([100 * i - 999 for i in range(40)], HEADER.replace("time_s", "Time/ns")),
    "unix time": table([f"1700000000.{i:07}" for i in range(40)]),
} | {
    encoding: in_microseconds("Time (µs)").encode(encoding)
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252", "cp1251")
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_result(write, form):
    xr.testing.assert_identical(read_shots(write(SAME[form])), read_shots(write(CLEAN)))


REFUSED = {
    "gap": (with_line(10, None), 10, "gap"),
    "repeat": (with_line(10, "7e-7,0,0,0,0"), 10, "does not increase"),
    "uneven": (table([i + 0.3 * (i == 8) + 0.001 for i in range(40)]), 10, "uneven"),
    "two rates": (table([f"{i + 0.1 * max(i - 20, 0):.3f}" for i in range(40)]), 22, "uneven"),
    "backwards": (table(range(40, 0, -1)), 3, "does not increase"),
    "coarse stamps": (table([i // 3 for i in range(40)]), 3, "more digits"),
    "-999.25": (with_line(10, "8e-7,0,0,-999.25,0"), 10, "null marker"),
    "-9999": (with_line(2, "0,0,0,0,-9999"), 2, "null marker"),
    "overflow": (with_line(10, "8e-7,0,9.9e37,0,0"), 10, "null marker"),
    "nan": (with_line(10, "8e-7,NaN,0,0,0"), 10, "'NaN' in column 'source_left'"),
    "spreadsheet error": (with_line(41, "#N/A,0,0,0,0"), 41, "#N/A"),
    "underscore": (with_line(10, "8e-7,1_0,0,0,0"), 10, "not a finite number"),
    "empty cell": (with_line(10, "8e-7,0,,0,0"), 10, "empty cell"),
    "short row": (with_line(41, "39e-7,0,0"), 41, "3 cells"),
    "bare decimal commas": (CLEAN.replace(".", ","), 2, "semicolons"),
    "two marks": (with_line(10, '8e-7,"1,5",0,0,0'), 10, "both commas and points"),
    "open quote": (with_line(10, '8e-7,"1,0,0,0'), 10, "quotation"),
    "two tables": (CLEAN + CLEAN, 42, "not a finite number"),
    "no source": (CLEAN.replace("source_right", "other"), 1, "source_right is missing.*zeros"),
    "no response": (CLEAN.replace("response_left", "other"), 1, "response_left is missing.*both ends"),
    "no time": (CLEAN.replace("time_s", "n"), 1, "time is missing"),
    "twice": (CLEAN.replace("source_right", "source_left"), 1, "could be source_left"),
    "unknown unit": (CLEAN.replace("time_s", "time (ticks)"), 1, "'ticks'"),
    "two units": (CLEAN.replace("right\n", "right\nms,,,,\n"), 2, "contradicts"),
    "signal units": (CLEAN.replace("response_left", "response_left_mV"), 1, "units of the signals"),
    "no header": (with_line(1, None), 1, "no header"),
    "no rows": (HEADER, 1, "fewer than two"),
    "empty": ("", 1, "empty"),
    "binary": (bytes(range(256)), 1, "binary"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_fault_is_refused_with_file_line_and_cause(write, fault):
    content, line, cause = REFUSED[fault]
    with pytest.raises(InputError, match=rf"shot\.csv, line {line}: .*{cause}") as caught:
        read_shots(write(content))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("style", [".6f", ".5f", ".5g", ".4e"])
@pytest.mark.parametrize("start", [0, -0.0123])
def test_rounded_stamps_give_the_best_step(write, style, start):
    t = np.arange(2000) / 44100
    rounded = write(table([format(value, style) for value in start + t]))
    np.testing.assert_allclose(read_shots(rounded).t, t, rtol=2e-6)
    np.testing.assert_allclose(read_shots([rounded, write(table(t), "exact.csv")]).t, t, rtol=1e-14)


def test_a_bare_time_is_not_converted(write):
    t = read_shots(write(table(range(40), HEADER.replace("time_s", "T")))).t
    assert (t[1], t.attrs) == (1, {})


def test_counts_may_pass_through_a_marker(write):
    counts = np.arange(-1010, -970)[:, None] * np.ones(4, int)
    assert (read_shots(write(table(values=counts))).response == -999).any()


def test_a_given_encoding(write):
    path = write(in_microseconds("time_μs").encode("cp1253"))
    assert read_shots(path, encoding="cp1253").t[1] == 1e-7
    for encoding, message in ((None, "encoding"), ("utf-8", "line 1.*not valid"), ("none", "unknown")):
        with pytest.raises(InputError, match=message):
            read_shots(path, encoding=encoding)


def test_shots_are_shifted_and_cut_but_not_resampled(write):
    clean = write(CLEAN)
    with pytest.warns(AccuracyWarning, match=r"cut to the 30 of .*b\.csv"):
        assert read_shots([clean, write(table([f"{i}e-7" for i in range(5, 35)]), "b.csv")]).t.size == 30
    with pytest.raises(InputError, match=r"b\.csv.*resample"):
        read_shots([clean, write(table([f"{1.01 * i:.2f}e-7" for i in range(40)]), "b.csv")])
    with pytest.raises(InputError, match="at least one"):
        read_shots([])


def test_baseline(write):
    clean = write(CLEAN)
    data = read_shots(clean, baseline=write(table(values=signals() * [1, 1, 2, 2]), "b.csv"))
    np.testing.assert_array_equal(data.baseline, 2 * data.response)
    for baseline, message in (
        (write(table(values=signals()[:, ::-1]), "c.csv"), "source differs"),
        (write(table(range(40)), "d.csv"), "time step"),
        ([clean, clean], "one baseline for each"),
    ):
        with pytest.raises(InputError, match=message):
            read_shots(clean, baseline=baseline)


@pytest.mark.parametrize("delimiter", ",; ")
def test_a_long_table_keeps_every_digit_and_its_checks(write, delimiter):
    values = np.random.default_rng(0).normal(size=(1500, 4)) * 10.0 ** np.arange(-30, 10, 10)
    text = table(range(1500), values=values).replace(",", delimiter).replace(".", ".,"[delimiter != ","])
    np.testing.assert_array_equal(read_shots(write(text)).response[0], values[:, 2:])
    odd = delimiter.join(["1500", '"1,5"' if delimiter == "," else "1.5", "0", "0", "0"])
    with pytest.raises(InputError, match=r"line 1502: .*both commas and points"):
        read_shots(write(text + odd))


def test_limits_on_size(write):
    with pytest.raises(InputError, match="line 42: a line may have"):
        read_shots(write(CLEAN + "1," * 60_000))
    with pytest.raises(InputError, match="lines at most"):
        read_shots(write(CLEAN + "\n" * 10_200_000))
    with (path := write("")).open("r+") as file:
        file.truncate(10**9)
    with pytest.raises(InputError, match="MB at most"):
        read_shots(path)


junk = st.text(',;\t "#\n\r-+.eE019_n/(µ\0', max_size=4) | st.text(max_size=2)


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.sampled_from([",", ";", "\t", " "]), st.integers(0, 450), st.integers(0, 6), junk)
def test_mangling_is_refused_or_stays_where_it_is(tmp_path_factory, delimiter, at, cut, insert):
    text = table([f"{i}e-7" for i in range(10)]).replace(",", delimiter)
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_bytes((text[:at] + insert + text[at + cut :]).encode())
    try:
        data = read_shots(path)
    except InputError as error:
        assert re.fullmatch(r".*mangled\.csv, line \d+: .*; .*", str(error))
        return
    # An edit can turn a number into another, or a row at either end into a comment, but no more.
    rows = np.hstack([data.source[0], data.response[0]])
    assert len(rows) >= 9
    assert min((rows != signals(10)[k : k + len(rows)]).sum() for k in range(11 - len(rows))) <= 2
    assert at <= len("time_s") or data.t[1] == pytest.approx(1e-7, rel=0.05)


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(st.sampled_from(sorted(SAME)), st.integers(0, 300), st.binary(max_size=6), st.integers(0, 2000))
def test_mangled_bytes_raise_nothing_else(tmp_path_factory, form, at, insert, end):
    content = SAME[form] if isinstance(SAME[form], bytes) else SAME[form].encode()
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_bytes(content[:at] + insert + content[at:end])
    try:
        with collected():
            assert np.isfinite(read_shots(path).response).all()
    except InputError as error:
        assert "mangled.csv" in str(error)
