"""Files that EPANET opens by name."""

import contextlib
import os
import tempfile
from functools import cache
from pathlib import Path

import psutil

from headworks_services.serving.folders import plain_temporary_root

_PREFIX = "headworks-epanet-"


@cache
def _swept_root() -> str:
    """Workers are killed at the end, and leave their files. Remove those of earlier ones."""
    root = plain_temporary_root()
    for path in Path(root).glob(f"{_PREFIX}*"):
        with contextlib.suppress(OSError, ValueError):
            if not psutil.pid_exists(int(path.name.removeprefix(_PREFIX).partition("-")[0])):
                path.unlink()
    return root


class ScratchFile:
    """An empty file with a `name` that an input file can hold. If it can, it touches no disk.

    Close it only after EPANET has, since Windows does not delete a file that is open.
    """

    def __init__(self) -> None:
        # Conda's Python lacks the call even on Linux.
        self._is_in_memory = hasattr(os, "memfd_create")
        if self._is_in_memory:
            self._descriptor = os.memfd_create("epanet")
            self.name = f"/proc/self/fd/{self._descriptor}"
        else:
            prefix = f"{_PREFIX}{os.getpid()}-"
            self._descriptor, self.name = tempfile.mkstemp(prefix=prefix, dir=_swept_root())
        self.path = Path(self.name)

    def close(self) -> None:
        os.close(self._descriptor)
        if not self._is_in_memory:
            # A virus scanner may have it open for a moment, which must not fail the run.
            with contextlib.suppress(OSError):
                self.path.unlink()
