"""One known signal, written the way each kind of instrument or program writes it."""

import gzip
import re
import wave
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.io import wavfile

from chaoslink.errors import InputError
from repeater import read_recording
from tests.needs import shared_file

DT = 0.002
K = np.arange(300)
T = DT * K - 0.1
Y = np.round(1.5 * np.sin(0.21 * K + 1), 4)
Z = np.round(np.cos(0.13 * K), 4)
NOON = datetime(2024, 1, 31, 23, 59, 59, 700_000)


def rows(form, first=0):
    return "".join(
        form.format(k=k, n=k + 1, t=t, ms=1e3 * t, y=y, z=z, at=NOON + timedelta(seconds=DT * k))
        + "\n"
        for k, t, y, z in list(zip(K.tolist(), T.tolist(), Y.tolist(), Z.tolist(), strict=True))[
            first:
        ]
    )


def commas(text):
    return text.replace(".", ",")


def beside(settings, form):
    lines = rows(form).splitlines()
    return "".join(
        f"{left},{line}\n" for left, line in zip(settings + [",,"] * 300, lines, strict=False)
    )


LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nTime\t09:47:02.101\n***End_of_Header***\t\n\t\n"
    "Channels\t2\t\t\nSamples\t300\t300\t\nDate\t2020/08/07\t2020/08/07\t\n"
    "X0\t0.0E+0\t0.0E+0\t\nDelta_X\t0.002000\t0.002000\t\n***End_of_Header***\t\t\t\n"
)
TIMED = {
    "segment header": "SCOPE64,301,Waveform\nSegments,1,SegmentSize,300\n"
    "Segment,TrigTime,TimeSinceSegment1\n#1,24-Feb-2016 16:34:36,0\nTime,Ampl\n"
    + rows("{t:.6e},{y}"),
    "unit after in": "in s,C1 in V,C2 in V\n" + rows("{t:.5E},{y},{z}"),
    "bracketed unit alone": "[ms],CH1[V]\n" + rows("{ms:.3f},{y}"),
    "quoted keys with empty first cells": '"Header Size",7\n"TraceName","CH1 ","CH2 "\n'
    '"BlockSize",300,300\n"VUnit","V","V"\n"SampleRate",500.0,500.0\n"HUnit","s","s"\n'
    '"HResolution",2.0E-03,2.0E-03\n"HOffset",-0.1,-0.1\n' + rows(", {y}, {z}") + '"Max",1.5,1\n',
    "keys above a time column": '"TraceName","CH1"\n"BlockSize",300\n"Date","2020/01/02"\n'
    '"Time","12:00:01.5"\n\n' + rows("{t:.4f}, {y}"),
    "index and interval with a unit": "Channel\t  :,CH1\nPeriod \t  :,T=667.4us\n"
    "Voltage per ADC value:,20.00mV\nTime interval\t  :,2000.00uS\n\nindex,CH1_Voltage(mV)\n"
    + rows("{n},{y}"),
    "comments only": "#timebase=200000(ns)\n,#voltbase=1000(uV)\n#size=300\n" + rows("{t:.3E},{y}"),
    "counter and time": "nr,time,ch1,ch2\n" + rows("{k},{t:.6g},{y},{z}"),
    "interval under its name": "X,CH1,Start,Increment,\nSequence,Volt,-1e-1,2.0e-03\n"
    + rows("{k},{y},"),
    "interval among the names": "CH1V,CH2V,t0 =-0.1s, tInc = 0.002,\n" + rows("{y},{z},,"),
    "one column after keys": "Memory Length,300,\nTrigger Level,0.5,\nSampling Period,2.000e-03,\n"
    "Waveform Data,\n" + rows("{y},"),
    "settings beside the rows": beside(
        ['"Record Length",300,"Points"', '"Sample Interval",2e-3,s', "Source,CH1,"], "{t:.4f},{y}"
    ),
    "channels numbered from one": "x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+.3E},{y},{z}"),
    "misleading header unit": "Horizontal Units,us\nSource,CH1\nSecond,Volt\n"
    + rows("{t:.3f},{y}"),
    "unit only in the header": "Horizontal Units,ms\nTIME,CH1\n" + rows("{ms:.1f},{y}"),
    "sample rate with a prefix": "# Sample rate: 0.5 kS/s\n" + rows("{y}"),
    "rate with the unit in its key": "Sampling frequency (Hz);500\nleft;right\n" + rows("{y};{z}"),
    "measurement file": LVM + "X_Value\tU\tI\tComment\n" + rows("{t:.6f}\t{y}\t{z}\tOK"),
    "measurement file with no times": commas(LVM + "X_Value\tU\tI\tComment\n" + rows("\t{y}\t{z}")),
    "a time for each channel": "Time,A,Time,B\n" + rows("{t:.3f},{y},{t:.3f},{z}"),
    "simulator": "time\tV(out)\nStep Information: R=1K  (Run: 1/1)\n" + rows("{t:.15e}\t{y:e}"),
    "phone": commas('"Time (s)";"Acceleration x (m/s^2)"\n' + rows("{t:.9E};{y:.9E}")),
    "quoted decimal commas": "Zeit (ms),Spannung (V)\n"
    + commas(rows('"{ms:.1f}"|"{y}"')).replace("|", ","),
    "spaces and decimal commas": commas("t/s   U/V\n" + rows("  {t:.3f}   {y}")),
    "separator hint": "sep=;\nTime;U\n" + rows("{t:.3f};{y}"),
    "serial monitor": "Booting v1.2\n" + rows("{at:%H:%M:%S.%f} -> {y},{z}"),
    "serial plotter": rows("millis:{ms:.0f},x:{y},y:{z}"),
    "sentences": rows("t = {ms:.0f} ms  Voltage: {y} V"),
    "units in the cells": "time,level\n" + rows("{ms:.0f} ms,{y} V"),
    "terminal stamps": rows("[{at}] {y}"),
    "stamps across midnight": "Time [s],Channel 0\n"
    + rows("{at:%Y-%m-%dT%H:%M:%S.%f}123+01:00,{y}"),
    "day first, in two columns": "Datum;Zeit;U\n" + rows("{at:%d.%m.%Y;%H:%M:%S,%f};{y}"),
    "month first, twelve hours": rows("{at:%m/%d/%Y %I:%M:%S.%f %p},{y}"),
    "minutes and seconds": rows("{at:%M:%S.%f}\t{y}"),
    "stamps split by spaces": rows("{at:%Y-%m-%d %H:%M:%S.%f} {y}"),
    "unix milliseconds": "timestamp,value\n"
    + "".join(f"{1_700_000_000_000 + 2 * k},{y}\n" for k, y in enumerate(Y)),
    "unix seconds": "".join(f"{1.7e9 + DT * k},{y}\n" for k, y in enumerate(Y)),
    "data frame": ",t,x,y\n" + rows("{k},{t},{y},{z}"),
    "data frame with no names": ",0,1\n" + rows("{k},{t},{y}"),
    "time last": "x,y,time_s\n" + rows("{y},{z},{t}"),
    "text column first": "device,time_ms,level\n" + rows("probe7,{ms:.0f},{y}"),
    "commented names": "# made on 2024-01-02\n# t x z\n" + rows("{t:.18e} {y:.18e} {z:.18e}"),
    "title, count and footer": "Run 7 of 12\n300\nt,x\n" + rows("{t},{y}") + "\nMean,0.01\nEnd\n",
    "a name in another language": "Laiks,Spriegums\n" + rows("{t:.3f},{y}"),
    "typographic minus": rows("{t:.3f};{y}").replace("-", "−"),
    "milliseconds beside the stamps": "Number,Date&Time,ms,CH1,Alarm\nNO.,Time,ms,V,A12\n"
    + re.sub(r"\.(\d{3})000,", r",\1,", rows("{n},{at:%Y-%m-%d %H:%M:%S.%f},{y:+},LL")),
    "three rows of labels": '"TIMESTAMP","RECORD","U","W"\n"TS","RN","mV","mV"\n"","","Smp","Smp"\n'
    + rows('"{at:%Y-%m-%d %H:%M:%S.%f}",{k},{y},{z}'),
    "an unnamed counter after the stamps": rows("{at:%H:%M:%S.%f},{k},{y}"),
    "counts under the names": "2 msec/sample\n2 channels\nCH1\tCH2\t\n300\t300\t\n"
    + rows("{y}\t{z}\t"),
    "single quotes": "'Elapsed time','I'\n'm:ss.mmm','mV'\n" + rows("'{at:%M:%S.%f}',{y}"),
    "spreadsheet dates": "Date,U\n"
    + "".join(f"{45322.5 + DT * k / 86400:.13f},{y}\n" for k, y in enumerate(Y)),
    "a JSON object a line": rows('{{"t": {t:.3f}, "x": {y}, "y": {z}}}'),
    "a serial log cut at both ends": "34,0.2\n"
    + "".join(f"{52 + DT * k:.3f},{y}\n" for k, y in enumerate(Y))
    + "5",
    "percent signs": "% Logger\n% Acquisition rate: 5.0e+02 Hz, Precision mode\n"
    "% Time (s), Channel A (V), Channel B (V)\n" + rows("{t:.10e}, {y:.10e}, {z:.10e}"),
    "a counter that wraps": "%Sample Rate = 500.0 Hz\n"
    + "".join(f"{k % 256}, {y}\n" for k, y in enumerate(Y)),
    "a rate in a comment": "; Samplerate: 500 Hz\nV DC,V DC\n" + rows("{y},{z}"),
    "the reading before the time": "Reading,Unit,Relative Time\n" + rows("{y},Volt DC,{t:.6f}"),
    "table with bars": "| t (s) | x |\n|---|---|\n" + rows("| {t:.3f} | {y} |"),
}
UNTIMED = {
    "one column": rows("{y}"),
    "one column with decimal commas": commas(rows("{y}")),
    "a time base that is no interval": "#CHANNEL:CH1\n#CLOCK=1.00mS\n#SIZE=300\n\n" + rows("{y}"),
    "a counter": "Sample,CH1\n" + rows("{k},{y}"),
    "one line": ",".join(map(str, Y)),
    "two channels": rows("{y} {z}"),
    "a temperature called T": "T,p\n" + rows("{y},{z}"),
    "a bit rate": "Baud rate: 9600\n" + rows("{y}"),
}


def saved(tmp_path, content, encoding="utf-8"):
    path = tmp_path / "recording"
    path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("form", TIMED | UNTIMED)
def test_a_text_export_reads_with_no_flags(tmp_path, form):
    recording = read_recording(saved(tmp_path, (TIMED | UNTIMED)[form]))
    np.testing.assert_array_equal(recording.samples, Y)
    assert recording.dt == (pytest.approx(DT, rel=1e-6) if form in TIMED else None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends_change_nothing(tmp_path, encoding, newline):
    text = "Température\nt (µs);U\n" + "".join(f"{2000 * k};{y};\n" for k, y in enumerate(Y))
    recording = read_recording(saved(tmp_path, text.replace("\n", newline), encoding))
    np.testing.assert_array_equal(recording.samples, Y)
    assert (recording.dt, recording.notices) == (DT, ())


@pytest.mark.parametrize(
    ("form", "column"),
    [
        ("unit after in", 3), ("unit after in", "3"), ("unit after in", "c2"),
        ("quoted keys with empty first cells", "CH2"), ("a time for each channel", "B"),
        ("serial plotter", "y"), ("commented names", "z"), ("data frame", "y"),
        ("three rows of labels", "W"), ("a JSON object a line", "y"),
        ("counts under the names", "CH2"),
        ("channels numbered from one", 3), ("measurement file", "I"),
    ],
)  # fmt: skip
def test_a_column_goes_by_name_or_number(tmp_path, form, column):
    recording = read_recording(saved(tmp_path, TIMED[form]), column)
    np.testing.assert_array_equal(recording.samples, Z)
    assert recording.dt == pytest.approx(DT)


@pytest.mark.parametrize(
    "mark", ["", "NaN", "9.9E+37", "#N/A", "ovf", "---", "∞", "-9999", "1.2.x"]
)
@pytest.mark.parametrize("form", ["{t},{y}", "{y},{z}"])
def test_marks_for_no_value_become_lost_samples(tmp_path, mark, form):
    lines = rows(form).splitlines()
    for k in (3, 100, 101):
        lines[k] = form.format(t=T[k], y=mark, z=Z[k])
    recording = read_recording(saved(tmp_path, "\n".join(lines)))
    np.testing.assert_array_equal(recording.samples, np.where(np.isin(K, (3, 100, 101)), np.nan, Y))
    assert any("lost" in notice for notice in recording.notices)


@pytest.mark.parametrize(
    ("heading", "encoding"),
    [
        ("t (µs)", "cp850"), ("t (µs)", "mac_roman"), ("Время, мкс", "cp1251"),
        ("時間[μs]", "cp932"), ("时间(微秒)", "gbk"),
    ],
)  # fmt: skip
def test_a_unit_of_time_is_found_in_other_code_pages(tmp_path, heading, encoding):
    text = f"{heading};U\n" + "".join(f"{2000 * k};{y}\n" for k, y in enumerate(Y))
    recording = read_recording(saved(tmp_path, text, encoding))
    assert (recording.dt, recording.notices) == (DT, ())


def test_a_rising_first_column_is_time_with_a_notice(tmp_path):
    recording = read_recording(saved(tmp_path, rows("{t} {y}")))
    assert recording.dt == DT
    assert "taken as time in seconds" in recording.notices[0]


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        ("", None, "no rows of numbers"),
        ("just words\nand more\n", None, "no rows of numbers"),
        (bytes(range(256)) * 20, None, "binary file"),
        (b"PK\x03\x04" + bytes(40), None, "save the samples as CSV"),
        (b"RIFF\0\0\0\0WAVEfmt ", None, "damaged"),
        (b"\x93NUMPY\x01\0", None, "damaged"),
        (gzip.compress(b"1\n2\n" * 999)[:-9], None, "cannot be read"),
        ("12,5\n3,25\n7,1\n5,75\n", None, "--decimal comma"),
        ("a;b\n1,234;7\n987;3\n1,002;5\n1,100;2\n", None, "--decimal comma"),
        ("t,x\n" + commas(rows("{t:.3f},{y:.4f}")), None, "both decimals and columns"),
        (TIMED["unit after in"], 1, r"is the time; give --column 2 \(C1 in V\) or 3"),
        (TIMED["unit after in"], 0, "counting from 1"),
        (TIMED["unit after in"], "C9", "no column called C9"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_file_that_cannot_be_read_gets_its_cause(tmp_path, content, column, message):
    with pytest.raises(InputError, match=message):
        read_recording(saved(tmp_path, content), column)


def test_decimal_settles_a_file_that_reads_either_way(tmp_path):
    path = saved(tmp_path, "12,5\n3,25\n7,1\n5,75\n")
    assert read_recording(path, decimal="comma").samples.tolist() == [12.5, 3.25, 7.1, 5.75]
    assert read_recording(path, 2, decimal="point").samples.tolist() == [5, 25, 1, 75]


def test_gzip_is_read_through(tmp_path):
    path = saved(tmp_path, gzip.compress(TIMED["phone"].encode()))
    np.testing.assert_array_equal(read_recording(path).samples, Y)


@pytest.mark.parametrize(
    ("dtype", "scale", "zero"),
    [("u1", 2**7, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0), ("f8", 1, 0)],
)
def test_wav_is_scaled_to_one(tmp_path, dtype, scale, zero):
    stored = (np.column_stack([Z, Y]) / 2 * scale + zero).astype(dtype)
    wavfile.write(tmp_path / "a.wav", 500, stored)
    recording = read_recording(tmp_path / "a.wav", 2)
    np.testing.assert_array_equal(recording.samples, (stored[:, 1].astype(float) - zero) / scale)
    assert recording.dt == DT


def test_wav_with_three_bytes_a_sample(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((1, 3, 500, 0, "NONE", ""))
        file.writeframes(b"".join(int(y * 2**22).to_bytes(3, "little", signed=True) for y in Y))
    np.testing.assert_allclose(read_recording(tmp_path / "a.wav").samples, Y / 2, atol=2**-23)


@pytest.mark.parametrize(
    ("array", "dt"),
    [
        (Y, None), (Y[:, None], None), (np.array([T, Y]), DT), (np.column_stack([T, Y, Z]), DT),
        (np.rec.fromarrays([Y, 1e3 * T], names="x,time_ms"), DT),
    ],
)  # fmt: skip
def test_npy_in_any_orientation(tmp_path, array, dt):
    np.save(tmp_path / "a.npy", array)
    recording = read_recording(tmp_path / "a.npy")
    np.testing.assert_array_equal(recording.samples, Y)
    assert recording.dt == dt


def test_npy_is_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, 1], object))
    with pytest.raises(InputError, match="Python objects"):
        read_recording(tmp_path / "a.npy")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count", "dt", "first"),
    [
        ("instruments/rigol.csv", 1200, 5e-10, 3.28),
        ("instruments/keysight.csv", 2000, 1e-9, -402.01005e-6),
        ("instruments/tektronix.csv", 2500, 4e-7, 0.24),
        ("instruments/digilent.csv", 8192, 1.79e-6, 0.048967281945347836),
        ("instruments/picoscope.csv", 7817, 1.28e-6, -0.00045778),
        ("recordings/jerk-100k.csv", 14000, 0.002, -0.104),
        ("recordings/jerk-80k.csv", 14000, 0.002, -0.168),
        ("recordings/laser-santa-fe.txt", 10093, None, 86),
    ],
)
def test_measured_files_read_as_their_sources_describe_them(name, count, dt, first):
    recording = read_recording(shared_file(name))
    assert (len(recording.samples), recording.dt, recording.samples[0]) == (count, dt, first)
    assert all("was read; --column also takes" in notice for notice in recording.notices)
    assert len(recording.notices) == (not re.search("tektronix|picoscope|laser", name))
