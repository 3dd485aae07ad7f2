import numpy as np
import pytest
from pytest import approx

from daq.devices.generator import Burst
from daq.devices.oscilloscope import Window
from daq.errors import DeviceError, LimitError
from tests.support import emulated

GENERATORS, SCOPES = (
    ["keysight-33500b", "rigol-dg1000z"],
    ["keysight-infiniivision", "rigol-ds1000z"],
)
BURST, WINDOW = Burst(3e6, 0.5, 90, 0.01), Window(0.0, 2e-4, 1e7, 0.08)
EXACT = {"gain_tolerance_percent": 0, "timebase_tolerance_ppm": 0}


def wired(scope=SCOPES[0], generator=GENERATORS[0]):
    devices = {
        "generator": {"driver": generator, "address": "GPIB0::10::INSTR"},
        "scope": {"driver": scope, "address": "GPIB0::7::INSTR", **EXACT},
    }
    bench, simulation = emulated(devices, cell={"path_m": 0.025, "radius_m": 0.005})
    recoveries = []
    bench.on_recovery = lambda device, text: recoveries.append(text)
    return bench.devices["generator"], bench.devices["scope"], simulation, recoveries


def miss_v(trace, rig):
    true = rig.received(trace.start_s, trace.step_s, len(trace.volts))
    assert true.std() > 0.005
    return (trace.volts - true).std()


@pytest.mark.parametrize("name", GENERATORS)
def test_bursts_then_a_tone_then_off(name):
    generator, _, simulation, _ = wired(generator=name)
    assert generator.burst(BURST) == BURST
    drive = simulation.rig.drives["generator"]
    assert (drive.volts, drive.burst_volts, drive.cycles, drive.sync) == (0, approx(0.5), 90, True)
    assert generator.play(1000.0, 0.25).volts == approx(0.25)
    assert simulation.rig.drives["generator"].volts == approx(0.25)
    with pytest.raises(LimitError):
        generator.burst(Burst(3e6, 1.5, 90, 0.01))
    generator.make_safe()
    assert not simulation.unsafe()


@pytest.mark.parametrize(
    ("name", "burst"),
    [("keysight-33220a", Burst(9e6, 0.5, 90, 0.01)), (GENERATORS[1], Burst(1e3, 0.5, 90, 0.01))],
)
def test_a_burst_that_the_generator_would_alter_is_an_error(name, burst):
    generator, _, simulation, _ = wired(generator=name)
    with pytest.raises(DeviceError, match="Settings conflict"):
        generator.burst(burst)
    assert not simulation.unsafe()


@pytest.mark.parametrize("name", SCOPES)
def test_volts_and_times_are_the_rig_s(name):
    generator, scope, simulation, recoveries = wired(name)
    generator.burst(BURST)
    trace = scope.capture(WINDOW, 16)
    assert miss_v(trace, simulation.rig) == approx(trace.scatter.std(), rel=0.1)
    assert trace.scatter.std() < 2e-4 and not trace.clipped.any() and not recoveries
    assert scope.capture(Window(0.0, 2e-4, 1e7, 0.008)).clipped.any()


@pytest.mark.parametrize("name", SCOPES)
def test_each_maker_s_origin_is_undone(name):
    """The Keysight's is in volts, and the Rigol's in codes."""
    generator, scope, _, _ = wired(name)
    generator.burst(BURST)
    before = scope.capture(WINDOW).volts.mean()
    scope.tell(":CHAN1:OFFS 0.016")
    assert scope.capture(Window(0.0, 2.1e-4, 1e7, 0.08)).volts.mean() == approx(before, abs=1e-4)


def test_deep_memory_comes_in_chunks():
    generator, scope, simulation, _ = wired(SCOPES[1])
    generator.burst(BURST)
    sent = []
    scope.transport.tap = lambda way, data: sent.append(data)
    trace = scope.capture(Window(0.0, 2.4e-4, 3e8, 0.08))
    assert len(trace.volts) == 120_000 and b":WAV:STAR 500001\n" in sent
    assert miss_v(trace, simulation.rig) < 1e-3


@pytest.mark.parametrize("fault", ["empty", "short", "stale"])
@pytest.mark.parametrize("name", SCOPES)
def test_a_bad_record_is_taken_again(name, fault):
    generator, scope, simulation, recoveries = wired(name)
    generator.burst(BURST)
    scope.capture(WINDOW)
    generator.burst(Burst(3e6, 0.25, 90, 0.01))
    simulation.lines["scope"].emulator.fault = fault
    trace = scope.capture(WINDOW)
    assert (
        trace.volts - simulation.rig.received(trace.start_s, trace.step_s, len(trace.volts))
    ).std() < 1e-3
    assert len(recoveries) == 1 and ("stale" if fault == "stale" else "points") in recoveries[0]


@pytest.mark.parametrize("fault", ["lost command", "lost reply", "late", "garbled", "partial"])
@pytest.mark.parametrize("name", SCOPES)
def test_a_fault_at_any_exchange_of_a_shot_is_survived(name, fault):
    generator, scope, simulation, _ = wired(name)
    generator.burst(BURST)
    scope.capture(WINDOW)
    for place in range(22):
        simulation.lines["scope"].planned.extend([None] * place + [fault])
        window = Window(0.0, 2e-4, 1e7, (0.08, 0.2)[place % 2 == 0])
        assert miss_v(scope.capture(window, 2), simulation.rig) < 4e-3
        simulation.lines["scope"].planned.clear()


@pytest.mark.parametrize("name", SCOPES)
def test_no_trigger_and_a_reset_are_errors(name):
    generator, scope, simulation, _ = wired(name)
    with pytest.raises(DeviceError, match="no trigger came"):
        scope.capture(WINDOW)
    generator.burst(BURST)
    assert np.isfinite(scope.capture(WINDOW).volts).all()
    for role, device in (("scope", scope), ("generator", generator)):
        simulation.lines[role].emulator.power_on()
        with pytest.raises(DeviceError, match="lost its settings"):
            device.verify()
