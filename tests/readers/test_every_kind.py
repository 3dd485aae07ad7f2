"""Every kind of table through the whole of `daq reduce`: as people save it, and damaged."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import daq
from tests.readers.test_tables import damaged, fuzz


def table(header, *columns):
    return "\n".join(
        [header, *(",".join(f"{x:.6f}" for x in row) for row in zip(*columns, strict=True))]
    )


def resonance():
    hertz = np.linspace(950, 1050, 41)
    value = 1 / (1 + 1j * (hertz - 1000) / 10) + np.random.default_rng(0).normal(0, 1e-3, 41)
    return table("frequency_hz,x,y", hertz, value.real, value.imag)


def echoes():
    t = np.arange(500) / 25
    pulses = sum(
        0.6**n * np.exp(-(((t - 3 - 5 * n) / 0.4) ** 2)) * np.cos(25 * (t - 3 - 5 * n))
        for n in range(3)
    )
    return table("time_us,volts", t, pulses + np.random.default_rng(0).normal(0, 2e-3, 500))


KINDS = {
    "standing-wave": (
        table(
            "frequency_hz,position_m,swr_db",
            [3400] * 3,
            [0.0344, 0.0848, 0.1353],
            [21.5, 21.2, 20.9],
        ),
        {"diameter_m": 0.0572},
    ),
    "transfer-function": (
        table("frequency_hz,real,imag", [800, 1000], [0.7, 0.5], [-0.4, -0.6]),
        {"positions_m": [0.15, 0.1]},
    ),
    "absorption": (
        table(
            "frequency_hz,t_empty_s,t_specimen_s",
            [500, 500, 1000],
            [5.1, 5.2, 4.8],
            [2.6, 2.7, 2.2],
        ),
        {"volume_m3": 200, "area_m2": 10.8, "draws": 10_000},
    ),
    "cavity": (
        "mode,centre_hz,linewidth_hz\nL1,18864.44,130.845\nR1,27529.19,116.804\nC1,33357.93,200.028",
        {"radius_m": 0.007133, "length_m": 0.008523, "temperature_k": 300, "gas": "argon"},
    ),
    "resonance": (resonance(), {}),
    "pulse-echo": (echoes(), {"path_m": 0.015}),
}


def reduce(kind, folder, content):
    (folder / "data.csv").write_bytes(content)
    return daq.reduce(kind, folder / "data.csv", **KINDS[kind][1])


@pytest.mark.parametrize("kind", KINDS)
def test_a_continental_spreadsheet_gives_the_clean_result(tmp_path, kind):
    text = KINDS[kind][0]
    saved = "Prüfstand 2\n\n" + text.upper().replace(",", ";").replace(".", ",") + "\n\nEnde\n"
    clean = reduce(kind, tmp_path, text.encode())
    found = reduce(kind, tmp_path, saved.replace("\n", "\r\n").encode("utf-16"))
    assert (found["rows"], found["summary"]) == (clean["rows"], clean["summary"])
    assert '"value"' in json.dumps([clean["rows"], clean["summary"]])


@pytest.mark.parametrize("kind", KINDS)
@fuzz
@given(data=st.data())
def test_a_damaged_file_gives_results_or_a_clear_error(tmp_path, kind, data):
    try:
        results = reduce(kind, tmp_path, data.draw(damaged(KINDS[kind][0].encode())))
    except daq.InputError as error:
        assert str(error).strip()
    else:
        assert json.loads(json.dumps(results, allow_nan=False))["status"] == "complete"
