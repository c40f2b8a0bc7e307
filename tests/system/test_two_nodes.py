"""One study on two Ray nodes that reach the head only over a network, and the loss of one.

The head and each node have a network namespace, and a bridge in the head's joins them. None has a
route to anywhere else.
"""

import ctypes
import os
import shutil
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

import headworks
from headworks_services.simulation.service import ray_launcher
from tests.grown import grown_town
from tests.models import outcome
from tests.servers import eventually, kill_tree, ray_workers, served

pytestmark = pytest.mark.system

CLONE_NEWNET = 0x40000000
HEAD, NODES, PORT = "10.77.0.1", ("10.77.0.2", "10.77.0.3"), 6379
EVALUATIONS = 6000


class Machine:
    """A thread with a network namespace of its own, which the processes that it starts inherit."""

    def __init__(self, stack):
        self._stack = stack
        self._thread = stack.enter_context(ThreadPoolExecutor(1))
        if not shutil.which("ip") or self.call(ctypes.CDLL(None).unshare, CLONE_NEWNET):
            pytest.skip("needs the command ip, and the right to make network namespaces")
        self.id = self.call(threading.get_native_id)
        self.ip("link set lo up")

    def call(self, function, *arguments, **options):
        return self._thread.submit(function, *arguments, **options).result()

    def ip(self, *commands):
        for command in commands:
            self.call(subprocess.run, ["ip", *command.split()], check=True)

    def start_ray(self, address, environment, *options):
        own = (f"--node-ip-address={address}", f"--object-store-memory={10**8}")
        node = self.call(ray_launcher.start_node, *own, *options, environment=environment)
        self._stack.callback(node.stdout.close)
        self._stack.callback(kill_tree, node)
        return node


def in_background(function, *arguments):
    threading.Thread(target=function, args=arguments, daemon=True).start()


def relay(door, address):
    """Pass what comes to a socket of the test's network on to an address of this thread's."""

    def copy(source, target):
        with source, suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)

    host, port = address.rsplit(":", 1)
    with suppress(OSError):
        while True:
            outer, _ = door.accept()
            inner = socket.create_connection((host, int(port)))
            in_background(copy, outer, inner)
            in_background(copy, inner, outer)


@pytest.fixture
def cluster():
    """Yield a client, and the process of each node."""
    with ExitStack() as stack:
        folder = ray_launcher.private_folder()
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        environment = os.environ | ray_launcher.private_environment(folder)
        environment |= {"RAY_TMPDIR": str(folder), "RAY_AUTH_MODE": "token"}
        environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "1"

        head = Machine(stack)
        head.ip("link add lan type bridge", f"addr add {HEAD}/24 dev lan", "link set lan up")
        options = ("--head", f"--port={PORT}", "--num-cpus=0", "--include-dashboard=false")
        head.start_ray(HEAD, environment, *options)
        nodes = []
        for number, address in enumerate(NODES):
            machine = Machine(stack)
            head.ip(
                f"link add port{number} type veth peer name eth0 netns {machine.id}",
                f"link set port{number} master lan up",
            )
            machine.ip(f"addr add {address}/24 dev eth0", "link set eth0 up")
            joining = (f"--address={HEAD}:{PORT}", "--num-cpus=1")
            nodes.append(machine.start_ray(address, environment, *joining))

        options = ("--ray-address", f"{HEAD}:{PORT}", "--ray-node")
        server = head.call(stack.enter_context, served("all", *options, env=environment))
        door = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        head.call(in_background, relay, door, server.address)
        yield stack.enter_context(headworks.connect(f"127.0.0.1:{door.getsockname()[1]}")), nodes


def is_working(node):
    return bool(ray_workers(node, "ray::_task"))


def test_a_study_uses_both_nodes_and_gives_the_same_designs_though_one_is_lost(cluster):
    client, nodes = cluster
    study = grown_town(objectives=["cost", "pump_energy"], search={"designs": 3})
    processes = [os.getpid(), *(node.pid for node in nodes)]
    assert len({Path(f"/proc/{one}/ns/net").readlink() for one in processes}) == 3
    with headworks.local(workers=1) as alone:
        undisturbed = alone.submit(study, evaluations=EVALUATIONS).result()

    started = client.submit(study, evaluations=EVALUATIONS)
    eventually(lambda: started.progress().evaluations > EVALUATIONS / 2, seconds=250)
    eventually(lambda: all(map(is_working, nodes)))
    kill_tree(nodes[0])
    assert not started.progress().has_ended
    eventually(lambda: is_working(nodes[1]))

    assert outcome(started.result()) == outcome(undisturbed)
    assert undisturbed.feasible
    assert not started.progress().failures
