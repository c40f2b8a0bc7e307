"""Runs the services in a child process that only this user can reach."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
import weakref
from pathlib import Path

from headworks.client import Client
from headworks.connection import Connection
from headworks.errors import HeadworksError

_LONGEST_SOCKET_FOLDER = 60
# A run on one's own machine may take as long as it takes.
_TIMEOUT_S = 86_400.0


def server_command(**settings: object) -> list[str]:
    if importlib.util.find_spec("headworks_services") is None:
        raise HeadworksError(
            "only the client is installed; connect to a server, or install 'headworks'"
        )
    # -P keeps the user's own files in the working folder from shadowing modules.
    return [sys.executable, "-P", "-m", "headworks_services", json.dumps(settings)]


def local(*, workers: int | None = None) -> Client:
    """Start the services, by default with a worker for each core, and connect to them.

    They and their studies end when the client is closed or this process ends.
    """
    if workers is not None and workers < 1:
        raise ValueError("workers must be at least 1")
    root = tempfile.gettempdir()
    folder = Path(
        tempfile.mkdtemp(
            prefix="headworks-", dir=root if len(root) < _LONGEST_SOCKET_FOLDER else "/tmp"
        )
    )
    address, child = f"unix:{folder}/socket", None
    try:
        command = server_command(
            service="all", listen=address, data_dir=str(folder), workers=workers, is_local=True
        )
        # In a session of its own, Ctrl-C does not reach it. Any input, or its end, stops it.
        child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        assert child.stdout is not None
        if not child.stdout.readline():
            raise HeadworksError("the local services did not start; their message is above")
    except BaseException:
        if child:
            child.kill()
        _end(child, folder, os.getpid())
        raise
    connection = Connection(address, None, False, _TIMEOUT_S)
    connection.may_return = False
    return Client(connection, weakref.finalize(connection, _end, child, folder, os.getpid()))


def _end(child: subprocess.Popen[bytes] | None, folder: Path, owner: int) -> None:
    if os.getpid() != owner:  # a fork of the owner is ending
        return
    if child:
        try:
            child.communicate(b"\n", timeout=20)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
    shutil.rmtree(folder, ignore_errors=True)
