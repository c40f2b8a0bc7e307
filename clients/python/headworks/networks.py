"""Networks from files, from WNTR's library and from WNTR models, and back to such models."""

import importlib.util
import os
import tempfile
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from headworks.errors import InputError, Notice
from headworks.sent_files import confined_to
from headworks.wire.channels import MAX_NETWORK_BYTES
from headworks.wire.element_counts import excess
from headworks.wire.wording import listing, suggestion

# A path, "wntr:NAME", the bytes of an .inp file, or a wntr.network.WaterNetworkModel.
NetworkSource = str | os.PathLike[str] | bytes | Any

_LIBRARY = "wntr:"


@dataclass(frozen=True)
class UploadedNetwork:
    """A network that a server keeps. It serves wherever a network is asked for.

    Those from `Client.networks` also have their file's name, their time and their compressed size.
    """

    id: str
    warnings: list[Notice] = field(default_factory=list, compare=False)
    name: str = field(default="", compare=False)
    created: datetime | None = field(default=None, compare=False)
    stored_bytes: int = field(default=0, compare=False)


def read_file(path: Path, most_bytes: int, place: str = "") -> bytes:
    """Return a file that the user has named, or raise InputError at `place`.

    All such files are read here, which is what keeps the gateway's callers off its disk.
    """
    sent = confined_to.get()
    data = sent.read(str(path), place) if sent else _from_disk(path, most_bytes, place)
    if data is None or len(data) > most_bytes:
        raise InputError.at(place, f"{path} is larger than the limit of {most_bytes >> 20} MiB")
    return data


def _from_disk(path: Path, most_bytes: int, place: str) -> bytes | None:
    """A file that is known to be too large is not read, and gives None."""
    try:
        with path.open("rb") as file:
            return file.read(most_bytes + 1) if path.stat().st_size <= most_bytes else None
    except (OSError, ValueError) as error:
        near = (
            [one.name for one in path.parent.iterdir()]
            if os.access(path.parent, os.R_OK) and path.parent.is_dir()
            else []
        )
        hint = suggestion(path.name, near) if isinstance(error, FileNotFoundError) else ""
        cause = getattr(error, "strerror", error)
        raise InputError.at(place, f"cannot read {path}: {cause}{hint}") from None


def network_bytes(
    source: NetworkSource, folder: Path = Path(), place: str = ""
) -> tuple[bytes, str]:
    """Return a network's file, and a name for it in messages."""
    inp, name = _file(source, folder, place)
    if cause := excess(inp):
        raise InputError.at(place or name, cause)
    return inp, name


def _file(source: NetworkSource, folder: Path, place: str) -> tuple[bytes, str]:
    if isinstance(source, bytes):
        if len(source) > MAX_NETWORK_BYTES:
            cause = f"is larger than the limit of {MAX_NETWORK_BYTES >> 20} MiB"
            raise InputError.at(place, f"the network {cause}")
        return source, "network"
    if isinstance(source, str) and source.startswith(_LIBRARY):
        return _library_file(source.removeprefix(_LIBRARY), place).read_bytes(), source
    if isinstance(source, str | os.PathLike):
        return read_file(folder / source, MAX_NETWORK_BYTES, place), str(folder / source)
    if not hasattr(source, "junction_name_list"):
        raise TypeError(f"a network is a path, bytes or a WNTR model, not {type(source).__name__}")
    import wntr

    with tempfile.TemporaryDirectory() as temporary:
        path = Path(temporary, "network.inp")
        wntr.network.write_inpfile(source, str(path), units=source.options.hydraulic.inpfile_units)
        # WNTR stamps the time into the file, which would give one model many hashes.
        lines = path.read_bytes().splitlines(keepends=True)
        return b"".join(line for line in lines if not line.startswith(b"; Created:")), "WNTR model"


def wntr_model(inp: bytes, encoding: str) -> Any:
    import wntr

    try:
        text = inp.decode()
    except UnicodeDecodeError:
        text = inp.decode(encoding or "cp1252", errors="replace")
    with tempfile.TemporaryDirectory() as temporary:
        path = Path(temporary, "design.inp")
        path.write_bytes(text.encode())
        return wntr.network.WaterNetworkModel(str(path))


def _library_file(name: str, place: str) -> Path:
    spec = importlib.util.find_spec("wntr")  # importing it would take seconds
    if spec is None or spec.origin is None:
        raise InputError.at(
            place, f"{_LIBRARY}{name} needs the wntr package, which is not installed"
        )
    files = {
        path.stem: path for path in sorted(Path(spec.origin).parent.glob("library/networks/*.inp"))
    }
    if name not in files:
        hint = suggestion(name, files) or f"; it has {listing(list(files))}"
        raise InputError.at(place, f"WNTR's library has no network '{name}'{hint}")
    return files[name]
