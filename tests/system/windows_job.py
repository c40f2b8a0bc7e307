"""What a user does on Windows. windows.py runs it under Wine, in a copy of examples/.

It runs on Windows itself in the same way.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import grpc
import psutil

import headworks

COMMAND = [sys.executable, "-m", "headworks"]
HERE = Path.cwd()


@contextmanager
def started(*arguments):
    """Yield a server's process and address. Once it is killed, nothing of it may be left."""
    process = subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, text=True)
    try:
        yield process, process.stdout.readline().split()[-1]
        family = psutil.Process(process.pid).children(recursive=True)
    finally:
        process.kill()
    assert psutil.wait_procs(family, timeout=60)[1] == []


def run_command():
    job = ["run", "grid9.yaml", "--evaluations", "2000", "--out", "resultados año"]
    subprocess.run([*COMMAND, *job], check=True)
    summary = json.loads(Path("resultados año", "summary.json").read_text(encoding="utf-8"))
    assert summary["designs"]["design-001"]["feasible"]


def local_client():
    """Chlorine makes EPANET write a file of its own."""
    definition = headworks.load_study("boosters.yaml")
    definition.spec.search.designs = 2
    with headworks.local(workers=1) as client:
        assert client.submit(definition, evaluations=20).result().feasible
        # On Windows the private server has a port, which other users could reach.
        with headworks.connect(client._connection.address) as stranger:
            try:
                stranger.simulate("hillside.inp")
            except headworks.ServerError as error:
                assert error.code == grpc.StatusCode.UNAUTHENTICATED
            else:
                raise AssertionError("a stranger was let in")


def server_with_ray():
    definition = headworks.load_study("robust_tank.yaml")
    del definition.spec.problem.constraints[3]  # so few samples would meet it only by chance
    definition.spec.problem.uncertainty.samples = 4
    definition.spec.problem.uncertainty.fresh_samples = 10
    definition.spec.search.designs = 2
    serve = ("serve", "--listen", "127.0.0.1:0", "--workers", "1", "--data-dir", "datos")
    with started(*serve) as (_, address), headworks.connect(address) as client:
        second = subprocess.run([*COMMAND, *serve], capture_output=True, text=True)
        assert "another server is using" in second.stderr, second.stderr
        # `serve` has only Ray's workers score a study, which would wait for ever without them.
        study = client.submit(definition, evaluations=200)
        assert study.result().feasible
        with started("gateway", "--listen", "127.0.0.1:0", "--server", address) as (_, gateway):
            url = f"http://{gateway}/v1/studies/{study.id}/files/designs/design-001.inp"
            assert build_opener(ProxyHandler({})).open(url).read() == study.result().designs[0].inp


def main():
    assert sys.platform == "win32"
    (temporary := HERE / "Temp").mkdir(exist_ok=True)
    os.environ["TEMP"] = os.environ["TMP"] = str(temporary)
    for check in (run_command, local_client, server_with_ray):
        check()
        print(f"passed: {check.__name__}")
    time.sleep(1)
    assert list(temporary.glob("headworks-*")) == []


if __name__ == "__main__":
    main()
