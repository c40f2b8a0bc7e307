"""The product connects to nothing beyond loopback."""

import ipaddress
import re
import shutil
import subprocess
import sys
import threading

import psutil
import pytest

from tests.models import ROOT

# It runs a study on Ray, then says so.
JOB = """
import headworks
from tests.models import quick_example
from tests.servers import served
with served("all", "--workers", "1") as server, headworks.connect(server.address) as client:
    assert client.submit(quick_example(), evaluations=40).result().designs
    assert server.ray_workers()
print("done")
"""


def is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
def test_no_system_call_names_another_address(tmp_path):
    trace = [
        "strace",
        "-f",
        "--seccomp-bpf",
        "-e",
        "trace=connect,sendto,sendmmsg,bind",
        "-s",
        "0",
        "-o",
        tmp_path / "calls",
    ]
    if subprocess.run([*trace, "true"], capture_output=True).returncode:
        pytest.skip("tracing is not allowed here")
    assert (
        subprocess.run([*trace, sys.executable, "-c", JOB], cwd=ROOT, capture_output=True).stdout
        == b"done\n"
    )
    calls = [line for line in (tmp_path / "calls").read_text().splitlines() if "bind(" not in line]
    addresses = set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', "\n".join(calls)))
    assert addresses
    assert [address for address in addresses if not is_loopback(address)] == []


def test_every_socket_of_a_busy_server_is_on_loopback(server, client):
    from tests.models import quick_example

    run = threading.Thread(target=client.submit(quick_example(), evaluations=100).result)
    run.start()
    top, addresses = psutil.Process(server.process.pid), set()
    while run.is_alive():
        for process in (top, *top.children(recursive=True)):
            addresses |= {
                end.ip for one in process.net_connections() for end in (one.laddr, one.raddr) if end
            }
    assert addresses
    assert [address for address in addresses if not is_loopback(address)] == []
