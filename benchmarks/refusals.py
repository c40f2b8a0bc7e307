"""What it costs to refuse an input just past each limit of docs/limits.md."""

import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import grpc
import psutil

import headworks
from headworks.v1.simulation_pb2 import DescribeNetworkRequest
from tests.models import BASE, chain, study
from tests.servers import served

_MIB = 2**20
_MOST_S = 2
_MOST_MB = 300
# By name: the words that the refusal must have, and a function of a Bench, which prepares the
# input and returns the call.
_CASES = {}


class Bench(NamedTuple):
    client: headworks.Client
    address: str
    folder: Path


def refusals(options):
    """CPU time is the client's and the server's together, as is what is added to peak memory."""
    yield ["Input", "Seconds", "CPU seconds", "MB", f"Within {_MOST_S} s and {_MOST_MB} MB"]
    with (
        served("all", "--workers", "1") as server,
        ProcessPoolExecutor(1, get_context("spawn")) as apart,
    ):
        for name in _CASES:
            measuring = apart.submit(_measure, name, server.address, server.process.pid)
            seconds, cpu_s, mb = measuring.result()
            is_met = seconds <= _MOST_S and mb <= _MOST_MB
            yield [name, f"{seconds:.2f}", f"{cpu_s:.2f}", f"{mb:.0f}", "yes" if is_met else "no"]


def _measure(name, address, server_pid):
    words, prepare = _CASES[name]
    processes = [Path("/proc/self"), Path(f"/proc/{server_pid}")]

    def peak_mb():
        statuses = ((one / "status").read_text() for one in processes)
        return sum(int(re.search(r"VmHWM:\s*(\d+)", text)[1]) for text in statuses) / 1024

    def cpu_s():
        return time.process_time() + sum(psutil.Process(server_pid).cpu_times()[:2])

    with tempfile.TemporaryDirectory() as folder, headworks.connect(address) as client:
        client.validate(study(BASE))
        call = prepare(Bench(client, address, Path(folder)))
        for process in processes:
            (process / "clear_refs").write_text("5")  # the peak starts again from the present
        before_mb, before_s, began = peak_mb(), cpu_s(), time.perf_counter()
        try:
            call()
        except (headworks.HeadworksError, grpc.RpcError) as error:
            assert words in str(error), f"{name}: {error}"
        else:
            raise AssertionError(f"{name} was accepted")
        return time.perf_counter() - began, cpu_s() - before_s, peak_mb() - before_mb


def _written(path, data):
    path.write_bytes(data)
    return path


def _network(name, words, make, as_file=False):
    def prepare(bench):
        source = _written(bench.folder / "network.inp", make()) if as_file else make()
        return lambda: bench.client.upload_network(source)

    _CASES[name] = words, prepare


def _study_file(name, words, make):
    def prepare(bench):
        path = _written(bench.folder / "study.yaml", make())
        return lambda: headworks.load_study(path, network=BASE.encode())

    _CASES[name] = words, prepare


def _study(name, words, network=BASE.encode, table=None, **parts):
    def prepare(bench):
        inp, given = network(), dict(parts)
        if table:
            given["sizing"] = {"catalogue": str(_written(bench.folder / "sizes.csv", table()))}
        return lambda: bench.client.submit(study(inp, **given))

    _CASES[name] = words, prepare


def _history(name, words, meters, hours):
    def prepare(bench):
        lines = [",".join(["time", *(f"M{at}" for at in range(meters))])]
        readings = ",".join(str(1 + at % 89) for at in range(meters))
        for hour in range(hours):
            lines.append(f"{time.strftime('%Y-%m-%d %H:%M', time.gmtime(3600 * hour))},{readings}")
        path = _written(bench.folder / "meters.csv", "\n".join(lines).encode())
        return lambda: bench.client.fit(path)

    _CASES[name] = words, prepare


def _message(name, words, mib):
    """As a client in another language sends it, with no check of its own."""

    def prepare(bench):
        request = DescribeNetworkRequest(network={"inp": bytes(mib * _MIB)}).SerializeToString()
        options = [("grpc.enable_http_proxy", 0)]
        channel = grpc.insecure_channel(bench.address, options)
        call = channel.unary_unary("/headworks.v1.SimulationService/DescribeNetwork")
        return lambda: call(request)

    _CASES[name] = words, prepare


def _series(bench):
    inp = chain(1000, "[TIMES]\nDuration 8000\n")
    return lambda: bench.client.simulate(inp, series=True)


def _sizes(count):
    rows = (f"{100 + at},{10 + at}\n" for at in range(count))
    return ("diameter_mm,cost_per_m\n" + "".join(rows)).encode()


def _uncertain(**settings):
    return {"objectives": ["cost", "robustness"], "uncertainty": {"demand": {}, **settings}}


_network("a network file of 201 MiB", "200 MiB", lambda: bytes(201 * _MIB), as_file=True)
_network("the same as bytes", "200 MiB", lambda: bytes(201 * _MIB))
_network("10,000,001 lines", "10,000,000 lines", lambda: b";\n" * 10_000_001)
_network("1,000,001 nodes", "1,000,001 nodes", lambda: chain(1_000_000))
_network(
    "1,000,001 links",
    "1,000,001 links",
    lambda: chain(1) + b"[PIPES]\n" + b"".join(b"Q%d J0 J1 9 99 99\n" % at for at in range(10**6)),
)
_network("an ID of 32 bytes", "1 to 31", lambda: chain(9).replace(b"P9", b"P" * 32))
_network("a run of eleven years", "ten years", lambda: chain(9, "[TIMES]\nDuration 96000\n"))
_network(
    "a run of 2,100,000 steps",
    "2,000,000 steps",
    lambda: chain(9, "[TIMES]\nDuration 35000\nHydraulic Timestep 0:01\n"),
)
_CASES["time series of 32,000,000 values"] = "30,000,000 values", _series
_study_file("a study file of 33 MiB", "32 MiB", lambda: b"#" * 33 * _MIB)
_study_file("a study of 5,000,001 values", "5,000,000", lambda: b"a: [" + b"1," * 5_000_001 + b"]")
_study_file("a study nested 40 deep", "32 deep", lambda: b"[" * 40 + b"]" * 40)
_study("a table of 65 MiB", "64 MiB", table=lambda: bytes(65 * _MIB))
_study("a table of 5,000,002 values", "5,000,000", table=lambda: _sizes(2_500_000))
_study("a catalogue of 100,000 rows", "250 rows", table=lambda: _sizes(100_000))
_history("a history of 3,001 meters", "3,000", meters=3001, hours=48)
_history("a history of 5,010,000 cells", "5,000,000", meters=500, hours=10_000)
_study("100,001 samples", "100,000", **_uncertain(samples=100_001))
_study(
    "15,001 samples of 2,000 variables",
    "30,000,000",
    lambda: chain(2000),
    **_uncertain(samples=15_001),
)
_study(
    "3,001 groups of variables",
    "3,000",
    lambda: chain(3001),
    **_uncertain(demand=[{"nodes": [f"J{at}"]} for at in range(1, 3002)]),
)
_study("a population of 10,001", "10,000", search={"population": 10_001})
_study(
    "a population of 26,000,000 genes",
    "25,000,000",
    lambda: chain(2600),
    search={"population": 10_000},
)
_study("1,001 designs", "1,000", search={"designs": 1001})
_study("60,001 pipes of 250 sizes", "15,000,000", lambda: chain(60_001), lambda: _sizes(250))
_study("500,001 genes", "500,000", lambda: chain(500_001))
_message("a gRPC message of 257 MiB", "larger than max", 257)
_message("a network of 201 MiB in a bare gRPC call", "200 MiB", 201)
