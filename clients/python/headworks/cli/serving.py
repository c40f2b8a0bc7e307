"""The commands for those who run a server."""

import enum
import os
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from headworks.cli import options
from headworks.cli.app import app
from headworks.local_server import server_command


class Service(enum.StrEnum):
    all = enum.auto()
    simulation = enum.auto()
    sampling = enum.auto()
    optimization = enum.auto()


@app.command()
def serve(
    service: Annotated[Service, Argument(help="What to serve.")] = Service.all,
    listen: Annotated[
        str, Option(metavar="HOST:PORT", help="Port 0 takes a free one.")
    ] = "127.0.0.1:50051",
    data_dir: Annotated[
        Path, Option(metavar="DIR", help="Where optimization keeps its studies.")
    ] = Path("headworks-data"),
    workers: options.Workers = None,
    ray_address: Annotated[
        str | None,
        Option(
            metavar="HOST:PORT", help="A Ray cluster for simulation, in place of a private one."
        ),
    ] = None,
    simulation: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Where optimization finds simulation.")
    ] = None,
    sampling: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Where optimization finds sampling.")
    ] = None,
) -> None:
    """Run a server until SIGTERM or Ctrl-C. It prints its address once it is ready."""
    simulates = service in (Service.all, Service.simulation)
    refusals = {
        "optimization alone needs --simulation and --sampling, and nothing else takes them": (
            not (simulation and sampling)
            if service == Service.optimization
            else simulation or sampling
        ),
        "--workers and --ray-address apply only to simulation": not simulates
        and (workers or ray_address),
        "give either --workers or --ray-address": workers and ray_address,
        "--listen takes HOST:PORT": not (
            listen.rpartition(":")[2].isdecimal() and listen.rfind(":") > 0
        ),
    }
    for message in (message for message, applies in refusals.items() if applies):
        raise typer.BadParameter(message)
    command = server_command(
        service=service,
        listen=listen,
        data_dir=str(data_dir.absolute()),
        workers=workers,
        ray_address=ray_address,
        simulation=simulation,
        sampling=sampling,
    )
    os.execv(command[0], command)
