"""Tables with a row for each shot, receiver and frequency give their numbers, or say why they cannot."""

import numpy as np
import pytest

from linbc import AccuracyWarning, InputError
from linbc.io.spectra import read_spectra

SHOTS, RECEIVERS = np.arange(6.0).reshape(3, 2), np.arange(8.0).reshape(4, 2)
NAMES = ["shot", "receiver", "frequency_GHz", "response_real", "response_imag", "baseline_real", "baseline_imag"]
FIELDS = np.random.default_rng(0).standard_normal((2, 2, 3, 4, 2)).round(4).view(complex)[..., 0]
FIELDS[..., range(3), range(3)] = np.nan
TITLE = [
    "# Institut Fresnel",
    "Target: two cylinders",
    "Frequency: 2 to 3.5 GHz",
    "Source radius, receiver radius, frequency step",
    "3 sources, 4 receivers",
    "",
    "Date 12/03/2004",
    "Polarization TM",
    "Time dependence exp(+iwt)",
    "These are the data as they came",
]


def rows(first=1, order=range(7), separator="  "):
    cells = [
        [str(s + first), str(r + first), hertz, *(f"{x:.4e}" for x in FIELDS[:, f, s, r].copy().view(float))]
        for s, r in np.ndindex(3, 4)
        for f, hertz in enumerate(["2.0", "3.5"])
        if s != r
    ]
    return [separator.join(row[i] for i in order) for row in cells]


def with_header(names, order=range(7)):
    return [",".join(names[i] for i in order), *rows(order=order, separator=",")]


@pytest.fixture
def read(tmp_path):
    def read(lines, unit="GHz", end="\n", **keywords):
        (tmp_path / "t.txt").write_text("\n".join(lines) + end)
        return read_spectra(tmp_path / "t.txt", SHOTS, RECEIVERS, frequency_unit=unit, **keywords)

    return read


@pytest.mark.parametrize(
    ("lines", "keywords"),
    [
        (rows(), {"end": ""}),
        (rows(first=0)[::-1], {}),
        (TITLE + rows(), {}),
        ([*rows(), "3 3 2.0 nan nan NaN NaN"], {}),
        (with_header(NAMES, [6, 2, 0, 5, 4, 1, 3]), {"unit": None}),
        (with_header(["Tx", "Rx no.", "f (GHz)", "Re(Etot)", "Im(Etot)", "Re(Einc)", "Im(Einc)"]), {}),
    ],
)
def test_every_form_gives_the_same_spectra(read, lines, keywords):
    data = read(lines, **keywords)
    assert data.response.dims == ("frequency", "shot", "receiver")
    np.testing.assert_array_equal([data.response, data.baseline], FIELDS)
    assert data.frequency.values.tolist() == [2e9, 3.5e9]
    np.testing.assert_array_equal(np.c_[data.shot_x, data.shot_y], SHOTS)
    np.testing.assert_array_equal(np.c_[data.receiver_x, data.receiver_y], RECEIVERS)


def test_the_baseline_may_be_absent_or_a_second_table(read, tmp_path):
    assert "baseline" not in read(rows(order=range(5)))
    (tmp_path / "empty.txt").write_text("\n".join(rows(order=[0, 1, 2, 5, 6])))
    assert read(rows(order=range(5)), baseline=tmp_path / "empty.txt").identical(read(rows()))


@pytest.mark.parametrize(
    ("lines", "keywords", "message"),
    [
        ([*rows(), rows()[2]], {}, "line 19: this shot, receiver and frequency are in line 3 too"),
        ([*rows(), "4 1 2.0 1 1 1 1"], {}, "line 19: the shots' numbers count from 1 and reach 4"),
        ([*rows(), "2.5 1 2.0 1 1 1 1"], {}, "2.5 is no shot's number"),
        ([*rows(), "3 3 2.0 1 oops 1 1"], {}, "'oops'.* is not a finite number"),
        ([*rows(), "3 3 2.0 1 1 1 nan"], {}, "'nan' in column 6 is not a finite number"),
        ([*rows(), "3 3 2.0 -9999 1 1 1"], {}, "null marker"),
        ([*rows(), "3 3 0 1 1 1 1"], {}, "frequency 0 is not positive"),
        ([*rows()[:-1], rows()[-1][:-20]], {"end": ""}, "line 18: .* has 6 cells"),
        ([*rows()[:-1], rows()[-1][:-4]], {"end": ""}, "line 18: .* cut off"),
        (rows(order=range(6)), {}, "cannot tell what the 6 columns hold"),
        (with_header(NAMES, range(6)), {}, "only one of its parts"),
        (with_header(["frequency", "a", "b", "c", "d"], range(5)), {}, "cannot tell"),
        (with_header([*NAMES[:3], "magnitude", "phase"], range(5)), {}, "cannot tell"),
        (with_header(["shot", "receiver_angle", *NAMES[2:]]), {}, "not the receiver's number"),
        (with_header([*NAMES[:6], "baseline_imag_mV"]), {}, "units of .* differ"),
        (with_header(NAMES), {"unit": "MHz"}, "is not in MHz"),
        (rows(), {"unit": "m"}, "takes Hz, kHz"),
    ],
)
def test_what_would_be_misread_is_refused(read, lines, keywords, message):
    with pytest.raises(InputError, match=message):
        read(lines, **keywords)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (rows()[:-1], "the last shot has 5 rows and the others at least 6"),
        (rows()[:12], "numbers end at 2, but --shots gives 3"),
        (with_header([*NAMES[:5], "a", "b"]), "'a', 'b' are not read"),
        (with_header(["Sender", "Empfänger", "Frequenz", "a", "b", "c", "d"]), "are taken for shot, receiver"),
    ],
)
def test_what_may_be_misread_gets_a_warning(read, lines, message):
    with pytest.warns(AccuracyWarning, match=message):
        read(lines)
