"""Refuses a study that is plainly too large before its network is read, which would take long."""

from headworks.v1 import problem_pb2
from headworks.wire.element_counts import counted_rows
from headworks_services.simulation.checks.findings import Findings
from headworks_services.simulation.checks.limits import MAX_CATALOGUE_SIZES, MAX_OPTIONS
from headworks_services.simulation.checks.numbers import check_length
from headworks_services.simulation.decisions.pipe_size import check_pipe_count
from headworks_services.simulation.problem.parts import faults_at


def check_extent(spec: problem_pb2.Problem, findings: Findings) -> None:
    """Check the decisions that size every pipe. The others are checked once they are made."""
    inp = spec.network.inp
    whole = {
        place: entry.pipe_size
        for place, entry in enumerate(spec.decisions)
        if entry.HasField("pipe_size") and not entry.pipe_size.pipes.ByteSize()
    }
    # Bounds may shorten a catalogue.
    if not whole or spec.HasField("bounds") or inp.count(b"\n") * MAX_CATALOGUE_SIZES < MAX_OPTIONS:
        return
    pipes = counted_rows(inp)["PIPES"]
    for place, decision in whole.items():
        with faults_at(findings, f"decisions[{place}].pipe_size"):
            check_pipe_count(pipes)
            check_length(decision.catalogue, users=max(pipes, 1))
    findings.stop_on_errors()
