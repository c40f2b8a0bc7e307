"""The commands that run studies and fetch their results."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import headworks
from headworks.cli import options
from headworks.cli.app import app, client_for
from headworks.cli.display import say, show_notices, show_progress, show_result

_INTERRUPTED = 130


def _make_writable(out: Path) -> None:
    """Fail before the search rather than after it."""
    (out / "designs").mkdir(parents=True, exist_ok=True)
    for folder in (out, out / "designs"):
        tempfile.TemporaryFile(dir=folder).close()


def _deliver(result: headworks.Result, out: Path) -> None:
    result.save(out)
    show_result(result)
    say(f"{result.evaluations:,} evaluations in {result.search_seconds:.1f} s; saved in {out}")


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
    with client_for(server, workers) as client:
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
    with client_for(server) as client:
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
    with client_for(server) as client:
        study = client.study(id)
        if wait:
            _make_writable(out)
            show_progress(study.watch())
        _deliver(study.result(wait=False), out)


@app.command()
def cancel(id: options.StudyId, server: options.Server) -> None:
    """Stop a study on a server. Its best designs so far become its results."""
    with client_for(server) as client:
        client.study(id).cancel()
