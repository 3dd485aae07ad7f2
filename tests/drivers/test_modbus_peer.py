import socket
import subprocess
import sys

import pytest

import daq
from tests.support import peer, wait_for

# 30.56 and −123.45 as the probe's manual puts them on the wire; 0x41AC0000 is 21.5.
SERVER = """
import sys
from pymodbus import FramerType, ModbusDeviceIdentification
from pymodbus.server import StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
blocks = {0: [0x7AE1, 0x41F4, 0, 0x41AC], 0x200: [1], 0x1F00: [0xCFC7, 0xE666, 0xC2F6]}
data = [SimData(at, values=words, datatype=DataType.REGISTERS) for at, words in blocks.items()]
names = {"VendorName": "Vaisala", "ProductCode": "HMP110", "MajorMinorRevision": "1.0"}
StartTcpServer(SimDevice(240, simdata=data), address=("127.0.0.1", int(sys.argv[1])),
               framer=FramerType.RTU, identity=ModbusDeviceIdentification(info_name=names))
"""


def listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.slow
def test_our_driver_reads_a_pymodbus_server(tmp_path):
    peer("pymodbus")
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    server = subprocess.Popen([sys.executable, "-c", SERVER, str(port)])
    try:
        wait_for(lambda: listening(port), 60)
        table = f'[devices.hygrometer]\ndriver = "vaisala-hmp110"\naddress = "socket://127.0.0.1:{port}"'
        (tmp_path / "bench.toml").write_text(table)
        (entry,) = daq.check(tmp_path / "bench.toml")
    finally:
        server.kill()
        server.wait()
    assert entry["identity"] == "Vaisala HMP110 1.0"
    assert (entry["readings"]["humidity_percent"], entry["readings"]["temperature_c"]) == (
        30.56,
        21.5,
    )
