"""The commands."""

import enum
import json
import os
import signal
import sys
import tempfile
from dataclasses import asdict
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import headworks
from headworks.cli import options
from headworks.cli.display import say, show_notices, show_progress, show_result, show_simulation
from headworks.local_server import server_command
from headworks.study_files.quantities import keys_of, quantity
from headworks.v1.scenarios_pb2 import PressureDriven

app = typer.Typer(
    help="A water network optimizer: an EPANET model in, the best trade-offs out.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_INTERRUPTED = 130


class Service(enum.StrEnum):
    all = enum.auto()
    simulation = enum.auto()
    sampling = enum.auto()
    optimization = enum.auto()


def _client(server: str | None, workers: int | None = None) -> headworks.Client:
    return headworks.local(workers=workers) if server is None else headworks.connect(server)


def _make_writable(out: Path) -> None:
    """Fail before the search rather than after it."""
    (out / "designs").mkdir(parents=True, exist_ok=True)
    for folder in (out, out / "designs"):
        tempfile.TemporaryFile(dir=folder).close()


def _deliver(result: headworks.Result, out: Path) -> None:
    result.save(out)
    show_result(result)
    say(f"{result.evaluations:,} evaluations in {result.search_seconds:.1f} s; saved in {out}")


@app.callback(invoke_without_command=True)
def _version(
    version: Annotated[bool, Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        print(headworks.__version__)
        raise typer.Exit


@app.command()
def run(
    study: options.StudyFile,
    out: options.Out,
    network: options.NetworkFile = None,
    seed: options.Seed = None,
    time_limit: options.TimeLimit = None,
    evaluations: options.Evaluations = None,
    workers: options.Workers = None,
    server: options.AnyServer = None,
) -> None:
    """Run a study and save its designs. Ctrl-C keeps the best ones so far."""
    definition, interrupted = headworks.load_study(study, network=network), False
    with _client(server, workers) as client:
        started = client.submit(
            definition, seed=seed, time_limit_s=time_limit, evaluations=evaluations, workers=workers
        )
        try:
            show_notices(started.warnings)
            _make_writable(out)
            show_progress(started.watch())
        except OSError:
            started.delete()
            raise
        except KeyboardInterrupt:
            say("stopping, and confirming the best designs so far; Ctrl-C again gives them up")
            started.cancel()
            interrupted = True
        _deliver(started.result(), out)
    raise typer.Exit(_INTERRUPTED if interrupted else 0)


@app.command()
def submit(
    study: options.StudyFile,
    server: options.Server,
    network: options.NetworkFile = None,
    seed: options.Seed = None,
    time_limit: options.TimeLimit = None,
    evaluations: options.Evaluations = None,
    workers: options.Workers = None,
) -> None:
    """Start a study on a server, and print its ID."""
    definition = headworks.load_study(study, network=network)
    with _client(server) as client:
        started = client.submit(
            definition, seed=seed, time_limit_s=time_limit, evaluations=evaluations, workers=workers
        )
    show_notices(started.warnings)
    print(started.id)


@app.command()
def results(
    id: options.StudyId,
    server: options.Server,
    out: options.Out,
    wait: Annotated[bool, Option("--wait", help="Wait until the study has ended.")] = False,
) -> None:
    """Save the designs of a study on a server."""
    with _client(server) as client:
        study = client.study(id)
        if wait:
            _make_writable(out)
            show_progress(study.watch())
        _deliver(study.result(wait=False), out)


@app.command()
def cancel(id: options.StudyId, server: options.Server) -> None:
    """Stop a study on a server. Its best designs so far become its results."""
    with _client(server) as client:
        client.study(id).cancel()


@app.command()
def simulate(
    inp: Annotated[str, Argument(metavar="INP", help="An EPANET input file, or wntr:NAME.")],
    as_json: options.Json = False,
    encoding: options.Encoding = "",
    water_age: Annotated[bool, Option("--water-age", help="Also find the oldest water.")] = False,
    required_pressure: Annotated[
        str | None,
        Option(metavar="PRESSURE", help="Run pressure-driven, with full demand from, say, '20 m'."),
    ] = None,
    max_steps: Annotated[
        int | None, Option(metavar="N", min=1, max=2**31, help="The most hydraulic steps.")
    ] = None,
    server: options.AnyServer = None,
) -> None:
    """Check a network and run it as it is."""
    try:
        key = keys_of(PressureDriven.DESCRIPTOR)["required"]
        required_m = None if required_pressure is None else quantity(required_pressure, key)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--required-pressure") from None
    with _client(server) as client:
        outcome = client.simulate(
            inp,
            encoding=encoding,
            water_age=water_age,
            max_steps=max_steps,
            required_pressure_m=required_m,
        )
    show_notices(outcome.notices)
    if as_json:
        print(json.dumps(outcome.to_dict(), indent=1))
    elif outcome.valid:
        show_simulation(outcome.result)
    raise typer.Exit(0 if outcome.valid else 1)


@app.command()
def validate(
    file: Annotated[str, Argument(metavar="FILE", help="A study file, or an .inp file.")],
    network: options.NetworkFile = None,
    as_json: options.Json = False,
    server: options.AnyServer = None,
) -> None:
    """Report all that is wrong or doubtful in a study or a network."""
    try:
        is_network = file.lower().endswith(".inp") or file.startswith("wntr:")
        if is_network and network:
            raise typer.BadParameter("applies only to a study file", param_hint="--network")
        definition = None if is_network else headworks.load_study(file, network=network)
        with _client(server) as client:
            notices = client.validate(definition) if definition else client.simulate(file).notices
    except headworks.InputError as error:
        notices = error.notices
    show_notices(notices)
    is_valid = not any(notice.is_error for notice in notices)
    if as_json:
        print(
            json.dumps(
                {"valid": is_valid, "diagnostics": [asdict(one) for one in notices]}, indent=1
            )
        )
    elif is_valid:
        print(f"{file} is valid")
    raise typer.Exit(0 if is_valid else 1)


@app.command()
def schema() -> None:
    """Print the JSON Schema of study files, for editors."""
    print((resources.files("headworks.study_files") / "study.schema.json").read_text(), end="")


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


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # an ID may not fit the terminal's encoding
    try:
        app()
    except headworks.InputError as error:
        show_notices(error.notices)
        sys.exit(1)
    except (headworks.HeadworksError, OSError) as error:
        sys.exit(f"error: {error}")
