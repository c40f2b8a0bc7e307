"""The application that the commands join, and its way to a server."""

from typing import Annotated

import typer
from typer import Option

import headworks

app = typer.Typer(
    help="A water network optimizer: an EPANET model in, the best trade-offs out.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def client_for(server: str | None, workers: int | None = None) -> headworks.Client:
    return headworks.local(workers=workers) if server is None else headworks.connect(server)


@app.callback(invoke_without_command=True)
def _version(
    version: Annotated[bool, Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        print(headworks.__version__)
        raise typer.Exit
