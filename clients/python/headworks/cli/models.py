"""The commands that look at a network or a study file."""

import json
from dataclasses import asdict
from importlib import resources
from typing import Annotated

import typer
from typer import Argument, Option

import headworks
from headworks.cli import options
from headworks.cli.app import app, client_for
from headworks.cli.display import show_notices, show_simulation
from headworks.study_files.quantities import keys_of, quantity
from headworks.v1.scenarios_pb2 import PressureDriven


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
    with client_for(server) as client:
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
        with client_for(server) as client:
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
