import numpy as np
import openpyxl
import pytest
from pytest import approx

from daq.errors import InputError
from daq.readers import scope
from daq.readers.scope import read_traces
from tests.support import measured

TIMES = -1e-6 + 2e-8 * np.arange(500)
VOLTS = np.round(np.sin(np.arange(500) / 3.1) / 4, 4)


def table(header="time_s,volts", row="{t:.6e},{v}", end="\n"):
    pairs = enumerate(zip(TIMES, VOLTS, strict=True))
    lines = [row.format(n=n, t=t, us=round(t * 1e6, 3), v=v, mv=v * 1e3) for n, (t, v) in pairs]
    return end.join([header, *lines] if header else lines) + end


@pytest.mark.parametrize(
    ("name", "rows", "start", "step", "low", "high"),
    [
        ("scope/DS1054Z-A.csv", 1200, -300e-9, 0.5e-9, 2.00, 4.08),
        ("scope/DS2072A-1.csv", 1400, -3.5e-3, 5e-6, 0.008, 0.328),
        ("scope/DS4024-A.csv", 1356, -1.356e-3, 2e-6, -0.0625, 3.03125),
        ("scope/DS1102E-D.csv", 600, -600e-6, 2e-6, -1.36, 4.48),
        ("scope/DS1204B-A-original.csv", 8192, -32.768e-3, 8e-6, -0.08, 3.08),
        ("scope/scope_0.csv", 2000, -1e-6, 1e-9, -0.00603, -0.000201),
        ("scope/scope_1.csv", 2000, -10e-3, 10e-6, -6.233, -5.168),
        ("echo/4000psi-300K_+30MHz000.csv", 100_000, 0.0, 1e-10, None, None),
    ],
)
def test_real_exports(name, rows, start, step, low, high):
    traces = read_traces(measured(name))
    volts = traces.channels[1]
    assert (len(volts), traces.notes) == (rows, [])
    assert traces.step_s == approx(step, rel=1e-7)
    assert traces.start_s == approx(start, abs=step / 100)
    assert low is None or (volts.min(), volts.max()) == approx((low, high), rel=2e-4)


def test_channels_count_from_one():
    path = measured("scope/DS1054Z-A.csv")
    found = read_traces(path, [4, 2]).channels
    assert (found[4][-1], found[2][-1]) == approx((-0.2, 1.12))
    with pytest.raises(InputError, match="no channel 5, only 4"):
        read_traces(path, [5])


FORMS = {
    "plain": table().encode(),
    "utf-16": table(end="\r\n").encode("utf-16"),
    "old mac": table(end="\r").encode(),
    "decimal comma": table("Time (s);Voltage (V)", "{t:.6e};{v}").replace(".", ",").encode(),
    "quoted comma": table(row='"{t:.6e}","{v}"').replace(".", ",").encode(),
    "units": table("Zeit [µs]\tCH1 (mV)", "{us}\t{mv}").encode("cp1252"),
    "row of units": table("time,CH1\nus,mV", "{us},{mv}").encode(),
    "title and footer": ("Cell 2, run 14\n\n" + table() + "\nEnd of data\n").encode(),
    "index first": table(",volts,time_s", "{n},{v},{t:.6e}").encode(),
    "no header": table("", "  {t:.6e}   {v}").encode(),
    "comment header": table("# time_s volts", "{t:.6e} {v}").encode(),
}


@pytest.mark.parametrize("chunk", [2**20, 8192])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_trace(tmp_path, monkeypatch, form, chunk):
    monkeypatch.setattr(scope, "_CHUNK_BYTES", chunk)
    (tmp_path / "trace.csv").write_bytes(FORMS[form])
    traces = read_traces(tmp_path / "trace.csv")
    assert (traces.start_s, traces.step_s) == approx((-1e-6, 2e-8), rel=1e-9)
    assert traces.channels[1] == approx(VOLTS, abs=1e-7)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Time (us)", "volts"), *zip(TIMES * 1e6, VOLTS, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "trace.xlsx")
    traces = read_traces(tmp_path / "trace.xlsx")
    assert traces.step_s == approx(2e-8) and traces.channels[1] == approx(VOLTS, abs=1e-7)


@pytest.mark.parametrize("mark", ".,")
def test_one_column_needs_a_sample_rate(tmp_path, mark):
    path = tmp_path / "trace.txt"
    path.write_text(table("", "{v}").replace(".", mark))
    assert read_traces(path, sample_rate_hz=5e7).channels[1] == approx(VOLTS, abs=1e-7)
    with pytest.raises(InputError, match="--sample-rate-hz"):
        read_traces(path)


def test_times_with_too_few_digits_still_give_the_step(tmp_path):
    times = np.arange(40_000) / 6e7
    np.savetxt(tmp_path / "t.csv", np.c_[times, np.sin(times * 1e7)], "%.4e", ",")
    assert read_traces(tmp_path / "t.csv").step_s == approx(1 / 6e7, rel=1e-7)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (None, "not evenly spaced near sample 300"),
        ("4.98e-6,oops", "line 301: 'oops' is not a number"),
        ("4.98e-6,nan", "line 301: 'nan' is not a number"),
        ("4.98e-6,9.9e37", "line 301: '9.9e37' is too large"),
        ("#REF!,0.1", "line 301: '#REF!' is not a number"),
        ("second,block", "line 301 is not a row of numbers"),
    ],
)
def test_a_bad_row_is_named(tmp_path, line, message):
    lines = table().split("\n")
    lines[300:301] = [line] if line else []
    (tmp_path / "bad.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=message):
        read_traces(tmp_path / "bad.csv")


def test_a_bad_first_row_is_not_taken_for_a_title(tmp_path):
    (tmp_path / "bad.csv").write_text(table().replace("-1.000000e-06", "n/a"))
    with pytest.raises(InputError, match="line 2 is not a row of numbers"):
        read_traces(tmp_path / "bad.csv")


def test_files_that_cannot_be_traces(tmp_path, monkeypatch):
    path = tmp_path / "bad.csv"
    for data, message in (
        (bytes(range(256)) * 9, "not a text table"),
        (b"time_s,volts\n", "no rows of numbers"),
        (b"time_s,volts\n0,1\n1e-6,2\n", "has 2 samples"),
        (table().replace(".", ",").encode(), "more cells than the header"),
        (table("time (furlongs),volts").encode(), "not a known unit of time"),
    ):
        path.write_bytes(data)
        with pytest.raises(InputError, match=message):
            read_traces(path)
    path.write_text(table())
    with pytest.raises(InputError, match="--sample-rate-hz says"):
        read_traces(path, sample_rate_hz=1e6)
    monkeypatch.setattr(scope, "MAX_TRACE_POINTS", 400)
    with pytest.raises(InputError, match="limit of 400 points"):
        read_traces(path)
