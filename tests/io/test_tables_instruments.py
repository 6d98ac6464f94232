"""Shots as instruments and programs save them."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat, wavfile

from linbc import AccuracyWarning, InputError, read_shots, read_sweep

N, DT = 30, 2e-7
T = DT * np.arange(N)
A, B = np.random.default_rng(0).uniform(-1, 1, (2, N)).round(5)


def rows(form, left=()):
    """`left` holds the settings that stand beside the first rows."""
    beside = [*left, *[",,"] * N]
    return "".join(
        form.format(n=n, t=t - 1e-6, us=1e6 * t, a=a, b=b, mb=1e3 * b, s=beside[n], s2=beside[n].replace("CH1", "CH2"))
        + "\n"
        for n, (t, a, b) in enumerate(zip(T, A, B, strict=True))
    )


PLAIN, MILLI = rows("{t:.4e},{a},{b}"), rows("{t:.4e},{a},{mb:.2f}")
TDS = ["Record Length,3.0e+01,", "Sample Interval,2e-7,", "Trigger Point,5,", ",,", "Source,CH1,", "Vertical Units,V,"]
LVM = (
    "LabVIEW Measurement\t\nTime\t09:00:00,1\n***End_of_Header***\t\n\nChannels\t2\t\t\nSamples\t30\t30\t\n"
    "Y_Unit_Label\tVolts\tmV\t\nX_Dimension\tTime\tTime\t\nX0\t0,0E+0\t0,0E+0\t\nDelta_X\t2,0E-7\t2,0E-7\t\n"
    "***End_of_Header***\t\t\t\nX_Value\tVoltage\tVoltage_0\tComment\n"
) + rows("\t{a}\t{mb:.2f}").replace(".", ",")
YOKOGAWA = (
    '"Header Size",9\n"Model Name","DLM"\n"BlockNumber",1,1\n"TraceName","CH1","CH2"\n"BlockSize",30,30\n'
    '"VUnit","V","mV"\n"HResolution",2.0E-07,2.0E-07\n"HUnit","s","s"\n"Time","12:00:00.1","12:00:00.1"\n'
) + rows(",{a},{mb:.2f}")
SIGLENT = (
    "Record Length,Analog:30\nSample Interval,CH1:2e-7,CH2:2e-7\nVertical Units,CH1:V,CH2:mV\nHorizontal Units,us\n"
    "Source,CH1,CH2\nSecond,Value,Value\n"
) + MILLI
CHANNELS = "CH1", "CH2"
LAYOUTS = {
    "Tektronix, beside": (rows("{s},{t:.4e},  {a},,{s2},{t:.4e},  {b},", TDS), *CHANNELS),
    "Tektronix, paired": (
        "Model,MSO\nChannel,CH1,,Channel,CH2\nVertical Units,V,,Vertical Units,mV\n\nTIME,CH1,,TIME,CH2\n"
        + rows("{t:.4e},{a},,{t:.4e},{mb:.2f}"),
        *CHANNELS,
    ),
    "Tektronix, labelled": ("Model,MSO\nLabel,source_left,response_left\nTIME,CH1,CH2\n" + PLAIN, None, None),
    "Siglent": (SIGLENT, *CHANNELS),
    "Siglent, renamed": (SIGLENT.replace("CH1,CH2", "source_left,response_left"), None, None),
    "Siglent, bare": ("Second,Volt,Volt\n" + PLAIN, 1, 2),
    "Rohde & Schwarz": ("in s,C1 in V,C2 in mV\n" + MILLI, "C1", "c2"),
    "Yokogawa": (YOKOGAWA, *CHANNELS),
    "Yokogawa, renamed": (YOKOGAWA.replace('"CH1","CH2"', "source_left,response_left"), None, None),
    "PicoScope": (
        "Time;Channel A;Channel B\n(us);(V);(mV)\n\n" + rows("{us:.1f};{a};{mb:.2f}").replace(".", ","),
        "Channel A",
        "Channel B",
    ),
    "no units": ("Time,Channel A,Channel B\n" + PLAIN, "Channel A", "Channel B"),
    "Keysight": ("x-axis,2,4\nsecond,Volt,Volt\n" + PLAIN, "2", "4"),
    "Keysight, settings": (
        "Points:,30,30\nXInc:,2E-7,2E-7\nXUnits:,second,second\nYUnits:,Volt,Volt\nData:,\n" + PLAIN,
        1,
        2,
    ),
    "Rigol, counted": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1e-6,2e-7,\n" + rows("{n},{a},{b},"),
        *CHANNELS,
    ),
    "Rigol, no times": ("CH1(V),CH2(mV),t0 =-1e-06s, tInc = 2.0e-07s,\n" + rows("{a},{mb:.2f},,"), *CHANNELS),
    "LabVIEW": (LVM, "Voltage", "Voltage_0"),
    "LabVIEW, paired": (
        "Y_Unit_Label\tV\t\tmV\nX_Value\tA\tX_Value\tB\tComment\n" + rows("{t:.4e}\t{a}\t{t:.4e}\t{mb:.2f}"),
        "A",
        "B",
    ),
    "LabVIEW, renamed": (LVM.replace("Voltage\tVoltage_0", "source_left\tresponse_left"), None, None),
    "COMSOL": (
        "% Model:  a.mph\n% Time (µs)    p (Pa), Point: 1    p (mPa), Point: 2\n" + rows("{us:.1f}   {a}   {mb:.2f}"),
        1,
        "p (mPa), Point: 2",
    ),
    "a rate": ("#Time: 10:00 AM\n#Sample rate: 5 MS/s\nIndex,CH1,CH2\n" + rows("{n},{a},{b}"), *CHANNELS),
    "a unit above": ("Horizontal Units,us\ntime,source_left,response_left\n" + rows("{us:.1f},{a},{b}"), None, None),
    "a step above": (
        "Sample interval: 0.2 us\ntime,source_left,response_left\n" + rows("{us:.1f},{a},{b}"),
        None,
        None,
    ),
    "Yokogawa, with times": ("TraceName,CH1,CH2\nBlockSize,30,30\nVUnit,V,mV\nHUnit,s,s\n" + MILLI, *CHANNELS),
    "COMSOL, long names": ("% Time (us) Total (Pa), Point 1 Total (Pa), Point 2\n" + rows("{us:.1f}  {a}  {b}"), 1, 2),
    "units above": ("Units,us,V,mV\ntime,CH1,CH2\n" + rows("{us:.1f},{a},{mb:.2f}"), *CHANNELS),
    "a unit on each line": ("CH1 Unit,V\nCH2 Unit,mV\ntime,Y[0],Y[1]\n" + MILLI, "Y[0]", "Y[1]"),
    "no header": (PLAIN, 1, 2),
}


def check(path, source=None, response=None, atol=1e-12, **keywords):
    columns = None if source is None else {"source_left": source, "response_left": response}
    data = read_shots(path, columns=columns, **keywords)
    assert data.boundary.values.tolist() == ["left"]
    np.testing.assert_allclose(data.t, T, rtol=1e-6)
    np.testing.assert_allclose([data.source[0, :, 0], data.response[0, :, 0]], [A, B], atol=atol, rtol=0)


@pytest.fixture
def write(tmp_path):
    def write(text, name="shot.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize("maker", LAYOUTS)
def test_layouts(write, maker):
    text, *names = LAYOUTS[maker]
    check(write(text), *names)


def test_a_file_for_each_channel(write):
    head = (
        "LECROY,1,Waveform\nSegments,1,SegmentSize,30\nSegment,TrigTime,Since\n#1,01-Jan-2020 10:00:00,0\nTime,Ampl\n"
    )
    first = write(head + rows("{t:.4e},{a}"), "C1.csv")
    check([[first, write(head + rows("{t:.4e},{b}"))]], 1, 3)
    with pytest.raises(InputError, match="times differ"):
        check([[first, write(head + rows("{us:.1f}e-6,{b}"))]], 1, 3)
    check([[write(rows("{s},{t:.4e},{a},", TDS), "1.csv"), write(rows("{s2},{t:.4e},{b},", TDS))]], *CHANNELS)


def test_numpy(tmp_path):
    path = tmp_path / "shot.npy"
    for array in (np.c_[T, A, B], np.float32([T, A, B])):
        np.save(path, array)
        check(path, 1, 2, 1e-7)
    np.savez(tmp_path / "shot.npz", source_left=A, response_left=B, dt=DT)
    check(tmp_path / "shot.npz")
    np.save(path, np.c_[A, B])
    check(path, 0, 1, dt=DT)
    with pytest.raises(InputError, match="dt="):
        check(path, 0, 1)
    np.save(path, np.array([{}, {}]))
    with pytest.raises(InputError, match="Python objects"):
        read_shots(path)


def test_matlab(tmp_path):
    path = tmp_path / "shot.mat"
    savemat(path, {"scope": {"A": A[:, None], "B": B, "Tinterval": DT, "note": "text"}})
    check(path, "A", "B")
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="whole"):
        read_shots(path)
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({"data": [A, B], "fs": [[1 / DT]]})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    check(path, "data1", "data2")


@pytest.mark.parametrize(("kind", "scale", "zero"), [(np.float32, 1, 0), (np.int16, 2**15, 0), (np.uint8, 128, 128)])
def test_wav(tmp_path, kind, scale, zero):
    wavfile.write(tmp_path / "shot.wav", 5_000_000, kind(scale * np.c_[A, B] + zero))
    check(tmp_path / "shot.wav", "CH1", 2, 1e-7 if scale == 1 else 1 / scale)


@pytest.mark.parametrize(
    ("columns", "dt", "message"),
    [
        (None, None, "1 'CH1', 2 'CH2'.*--columns source_left=CH1 response_left=CH2"),
        ({"source_left": "CH1"}, None, "is missing"),
        ({"source_left": "CH1", "response_left": "CH3"}, None, "'CH3'.*not among"),
        ({"source_left": "CH1", "response_left": 1}, None, "two signals"),
        ({"source_left": 0, "response_left": 1}, None, "is the time"),
        ({"source_lft": 1}, None, "did you mean 'source_left'"),
        (["CH1"], None, "dictionary"),
        ({"source_left": 1, "response_left": 2}, 1e-7, "step is 2e-07, not 1e-07"),
        ({"source_left": 1, "response_right": 2}, None, "left end is driven but has no sensor"),
    ],
)
def test_refusals(write, columns, dt, message):
    with pytest.raises(InputError, match=message):
        read_shots(write("TIME,CH1,CH2\n" + PLAIN), columns=columns, dt=dt)


def test_ends_without_a_source_or_a_sensor(write):
    data = read_shots(write("t,source_right,response_left,response_right\n" + rows("{t:.4e},{a},{b},0")))
    np.testing.assert_array_equal(data.source[0], np.c_[0 * A, A])
    header = "t,source_left,source_right,response_right\n"
    shots = [write(header + rows("{n},{a},0,1"), "left.csv"), write(header + rows("{n},0,{a},{b}"), "right.csv")]
    with pytest.warns(AccuracyWarning, match=r"left\.csv left out"):
        data = read_shots(shots, baseline=shots)
    assert (data.boundary.item(), data.file.item()) == ("right", "right.csv")
    np.testing.assert_array_equal([data.source[0, :, 0], data.baseline[0, :, 0]], [A, B])


def test_prefixes(write):
    def response(first, second):
        return read_shots(write(f"t,source_left ({first}),response_left ({second})\n" + PLAIN)).response[0, :, 0]

    np.testing.assert_allclose(response("Pa/m", "MPa"), 1e6 * B)
    np.testing.assert_allclose(response("kPa/mm", "mPa"), 1e-3 * B)
    np.testing.assert_array_equal(response("mV", "mV"), B)
    with pytest.raises(InputError, match="units of the signals differ"):
        response("V", "Pa")


def test_a_solvers_step_does_not_replace_printed_times(write):
    assert read_shots(write("# dt = 0.01\nt,source_left,response_left\n" + rows("{n}.0,{a},{b}"))).t[1] == 1


def test_a_sweep_with_a_row_of_units(write):
    text = "f,S11 magnitude,S11 phase\nkHz,dB,deg\n" + "".join(f"{n},-20,{-n / 10}\n" for n in range(1, 40))
    sweep = read_sweep(write(text))
    np.testing.assert_allclose(sweep.s_imag[:, 0, 0], -0.1 * np.sin(np.radians(np.arange(1, 40) / 10)))
    assert sweep.frequency[0] == pytest.approx(1000)
