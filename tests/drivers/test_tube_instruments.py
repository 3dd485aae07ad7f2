import math

import pytest
from pytest import approx

from daq.errors import DeviceError, LimitError
from drivers.vaisala_modbus import crc16
from tests.support import emulated

PROBE = {"driver": "grbl", "address": "COM3", "min_m": 0.0, "max_m": 0.5, "tolerance_m": 0.0}
GENERATOR = {"driver": "keysight-33220a", "address": "GPIB0::10::INSTR"}
SPOILED = ["lost command", "lost reply", "late", "garbled", "partial"]


def one(name, table, **tables):
    bench, simulation = emulated({name: table}, **tables)
    return bench.devices[name], simulation.lines[name], simulation.rig


def talk(device, text, lines=1):
    device.transport.write(text)
    return [device.transport.read_until(b"\n", 60).strip().decode() for _ in range(lines)]


@pytest.mark.parametrize("wiring", [{}, {"direction": -1}, {"home_m": 0.5}])
def test_grbl_approaches_from_below_whichever_way_it_is_wired(wiring):
    probe, _, rig = one("probe", {**PROBE, **wiring})
    for target in (0.3, 0.1000012):
        assert probe.move_to(target) == approx(round(target, 5), abs=1e-9)
        assert rig.axes["probe"].position_at(rig.clock.now()) == approx(target, abs=3e-6)
    with pytest.raises(LimitError):
        probe.move_to(0.6)


def test_grbl_move_takes_the_time_of_its_speed_and_acceleration():
    probe, _, rig = one("probe", PROBE)
    probe.home()
    start = rig.clock.now()
    probe.move_to(0.2)
    assert rig.clock.now() - start == approx(0.2 / 0.05 + 0.05 / 0.2, abs=0.03)


def test_grbl_reports_in_inches_and_work_coordinates():
    probe, _, _ = one("probe", PROBE)
    assert talk(probe, b"$13=1\n$10=0\n", 2) == ["ok", "ok"]
    probe.connect()
    assert probe.move_to(0.123) == approx(0.123, abs=3e-6)


def test_grbl_emulator_has_the_firmware_s_habits():
    probe, _, _ = one("probe", PROBE)
    assert talk(probe, b"G1 X-5 F100\n") == ["error:9"]
    assert talk(probe, b"$H\r\n", 2) == ["ok", "ok"]
    assert talk(probe, b"G1 X-5\n") == ["error:22"]
    assert talk(probe, b"G53 G0 X5\n", 2) == ["ALARM:2", "[MSG:Reset to continue]"]
    with pytest.raises(DeviceError, match="no reply"):
        talk(probe, b"?")
    assert talk(probe, b"\x18", 3) == ["ok", "", "Grbl 1.1h ['$' for help]"]


def test_grbl_stops_a_move_and_a_restart_voids_the_position():
    probe, line, rig = one("probe", PROBE)
    probe.start_move(0.4)
    rig.clock.sleep(1)
    probe.make_safe()
    rig.clock.sleep(20)
    assert rig.axes["probe"].position_at(rig.clock.now()) < 0.06
    probe.move_to(0.1)
    line.planned.append("reset")
    with pytest.raises(DeviceError, match="position is lost"):
        probe.move_to(0.2)
    assert probe.position_m is None


@pytest.mark.parametrize("fault", SPOILED)
@pytest.mark.parametrize("exchange", range(3))
def test_grbl_arrives_despite_a_bad_exchange(fault, exchange):
    probe, line, rig = one("probe", PROBE)
    probe.home()
    line.planned.extend([None] * exchange + [fault])
    for target in (0.2, 0.3):
        assert probe.move_to(target) == approx(target, abs=4e-6)
        assert rig.axes["probe"].position_at(rig.clock.now()) == approx(target)


@pytest.mark.parametrize("driver", ["keysight-33220a", "keysight-33500b"])
def test_generator_puts_out_the_volts_asked_for_and_reads_back_its_rounding(driver):
    generator, _, rig = one("generator", {**GENERATOR, "driver": driver})
    tone = generator.play(1234.5678, 0.123456)
    assert (tone.frequency_hz, tone.volts) == approx((1234.5678, 0.1235))
    assert rig.drives["generator"].volts == approx(0.1235)
    generator.make_safe()
    assert rig.drives["generator"].volts == 0


def test_generator_refuses_to_clip_or_pass_a_limit():
    generator, line, _ = one("generator", GENERATOR, limits={"max_drive_v": 9})
    with pytest.raises(LimitError, match="max_drive_v"):
        generator.play(1000, 10)
    with pytest.raises(DeviceError, match="-222"):
        generator.play(1000, 8)
    assert line.emulator.is_safe()


def test_generator_emulator_has_the_load_trap_and_an_error_queue():
    generator, _, rig = one("generator", GENERATOR)
    assert talk(generator, b"appl:sin 1e3,1,0;:OUTPut:LOAD INF;:VOLTage?\n") == [
        "+2.0000000000000E+00"
    ]
    assert rig.drives["generator"].volts == approx(2 / math.sqrt(8))
    replies = talk(generator, b"FRQ 5\n*RST\nSYST:ERR?\nSYST:ERR?\n", 2)
    assert replies == ['-113,"Undefined header"', '+0,"No error"']


@pytest.mark.parametrize("address", ["GPIB0::10::INSTR", "TCPIP::127.0.0.1::5025::SOCKET"])
@pytest.mark.parametrize("fault", SPOILED)
def test_a_spoiled_reply_never_answers_the_next_query(fault, address):
    generator, line, _ = one("generator", {**GENERATOR, "address": address})
    generator.play(500, 0.5)
    line.planned.extend([None, fault, fault])
    assert generator.play(700, 0.25).frequency_hz == 700
    assert generator.readings() == {"frequency_hz": 700, "output": "on"}


def test_a_power_cycled_generator_is_noticed():
    generator, line, _ = one("generator", GENERATOR)
    generator.play(1000, 0.5)
    line.emulator.power_on()
    with pytest.raises(DeviceError, match="lost its settings"):
        generator.verify()


@pytest.mark.parametrize("address", ["GPIB0::8::INSTR", "ASRL3::INSTR"])
def test_lockin_ranges_itself_settles_and_refuses_bad_readings(address):
    bench, simulation = emulated({"lockin": {"driver": "srs-sr830", "address": address}})
    lockin, rig = bench.devices["lockin"], simulation.rig
    lockin.configure(0.02, 4, "external")
    assert lockin.time_constant_s == approx(0.03)
    with pytest.raises(DeviceError, match="unlocked"):
        lockin.read()
    rig.set_drive("generator", 1000.0, 1.0)
    for volts in (3e-5 - 4e-5j, 0.4j, 5.0):
        rig.changing()
        rig.lockin_signal = lambda times, hz, volts=volts: 0 * times + volts + 0j
        if volts == 5.0:
            with pytest.raises(DeviceError, match="overloaded"):
                lockin.read()
        else:
            assert lockin.read() == approx(volts, rel=2e-3)
    lockin.make_safe()
    assert simulation.unsafe() == []


def test_modbus_frames_are_those_of_the_manual():
    assert crc16(bytes.fromhex("F0 03 00 00 00 02")) == bytes.fromhex("D1 2A")
    sensor, _, _ = one("hygrometer", {"driver": "vaisala-hmp60", "address": "COM4"})
    request = bytes.fromhex("F0 03 1F 01 00 02")
    sensor.transport.write(request + crc16(request))
    assert sensor.transport.read_exactly(9, 1)[3:7] == bytes.fromhex("E6 66 C2 F6")


@pytest.mark.parametrize("fault", [*SPOILED, "instrument"])
def test_hygrometer_survives_a_bad_exchange_or_a_nan(fault):
    exact = {"temperature_tolerance_c": 0, "humidity_tolerance_percent": 0}
    sensor, line, _ = one("hygrometer", {"driver": "vaisala-hmp110", "address": "COM4", **exact})
    line.planned.append(fault)
    for _ in range(2):
        climate = sensor.read()
        assert (climate.temperature_c, climate.humidity_percent) == approx((25, 40), abs=0.15)
