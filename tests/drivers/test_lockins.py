import numpy as np
import pytest
from pytest import approx

from daq.errors import DeviceError, LimitError
from tests.support import emulated

BOTH = pytest.mark.parametrize("driver", ["srs-sr830", "srs-sr860"])


def lockin_hearing(driver, volts, **tables):
    table = {"driver": driver, "address": "GPIB0::8::INSTR"}
    bench, simulation = emulated({"lockin": table}, **tables)
    lockin, rig = bench.devices["lockin"], simulation.rig
    if volts is not None:
        rig.lockin_signal = lambda times, hertz: 0 * times + complex(volts)
    lockin.configure(0.01, 4, "internal")
    return lockin, simulation.lines["lockin"], rig


@BOTH
def test_it_ranges_itself_and_refuses_an_overload_or_a_lost_reference(driver):
    for volts in (3e-5 - 4e-5j, 0.4j):
        lockin, *_ = lockin_hearing(driver, volts)
        lockin.hold_range(1e-6)
        assert lockin.average(5).value == approx(volts, rel=1e-3)
    lockin.configure(0.01, 4, "external")
    with pytest.raises(DeviceError, match="unlocked"):
        lockin.average(3)
    with pytest.raises(DeviceError, match="overloaded"):
        lockin_hearing(driver, 5.0)[0].average(3)


@BOTH
@pytest.mark.parametrize("fault", ["instrument", "garbled", "late", "lost reply"])
def test_a_fault_at_any_moment_neither_spoils_a_mean_nor_moves_a_held_range(driver, fault):
    lockin, line, _ = lockin_hearing(driver, 1e-4)
    lockin.hold_range(1e-4)
    before = dict(line.emulator.choices)
    for place in range(8):
        line.planned.extend([None] * place + [fault])
        assert lockin.average(6).value == approx(1e-4, rel=1e-3)
        assert line.emulator.choices == before


def test_a_mean_has_the_noise_of_the_integration_it_states():
    lockin, _, rig = lockin_hearing("srs-sr860", 1e-5)
    means = [lockin.average(8) for _ in range(300)]
    scatter = np.std([[it.value.real - 1e-5, it.value.imag] for it in means])
    assert scatter == approx(rig.lockin_noise() / np.sqrt(2 * means[0].integration_s), rel=0.1)
    assert np.mean([it.noise**2 for it in means]) ** 0.5 == approx(rig.lockin_noise(), rel=0.05)


@pytest.mark.parametrize("driver, hertz", [("srs-sr830", 18864.0), ("srs-sr860", 18864.4)])
def test_its_own_sine_is_read_back_limited_and_turned_down(driver, hertz):
    lockin, line, _ = lockin_hearing(driver, 0.0)
    tone = lockin.play(18864.44, 0.5)
    assert (tone.frequency_hz, tone.volts) == approx((hertz, 0.5), abs=1e-9)
    with pytest.raises(LimitError):
        lockin.play(18864.44, 1.5)
    lockin.make_safe()
    assert line.emulator.is_safe()
    line.emulator.power_on()
    with pytest.raises(DeviceError, match="switched off"):
        lockin.verify()


def test_the_simulated_cavity_rings_up_in_one_over_pi_linewidths():
    cavity = {"radius_m": 0.007133, "length_m": 0.008523, "length_tolerance_m": 0.0}
    _, _, rig = lockin_hearing("srs-sr860", None, cavity=cavity, simulation={"wall_leak": 0.0})
    rig.set_drive("generator", 18864.44, 1.0)
    times = rig.clock.now() + np.array([1, 20]) / (np.pi * 130.845)
    early, late = abs(rig.lockin_signal(times, 18864.44))
    assert early / late == approx(1 - np.exp(-1), abs=0.01)
    assert 20 * np.log10(late / rig.lockin_noise()) == approx(70, abs=0.2)
