"""The RPCs of the simulation service."""

from collections.abc import Iterator

import grpc
import numpy as np

from headworks.v1 import simulation_pb2 as pb
from headworks.v1.simulation_pb2_grpc import SimulationServiceServicer
from headworks.wire.matrices import pack
from headworks_services.serving.arrays import Floats, Genes
from headworks_services.serving.errors import (
    InvalidArgumentError,
    ServiceError,
    statuses,
    unpack_field,
)
from headworks_services.simulation import batches, plain_run
from headworks_services.simulation.compilation import compile_problem
from headworks_services.simulation.findings import Findings, RefusedError
from headworks_services.simulation.limits import MAX_SAMPLES
from headworks_services.simulation.problem_cache import Cached, ProblemCache
from headworks_services.simulation.workers import Workers


class SimulationServicer(SimulationServiceServicer):
    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._problems = ProblemCache()

    def DescribeNetwork(
        self, request: pb.DescribeNetworkRequest, context: grpc.ServicerContext
    ) -> pb.DescribeNetworkResponse:
        with statuses(context):
            return plain_run.describe(request.network)

    def Simulate(
        self, request: pb.SimulateRequest, context: grpc.ServicerContext
    ) -> pb.SimulateResponse:
        with statuses(context):
            return plain_run.simulate(request)

    def CompileProblem(
        self, request: pb.CompileProblemRequest, context: grpc.ServicerContext
    ) -> pb.CompileProblemResponse:
        with statuses(context):
            findings = Findings("problem.network")
            try:
                compiled, scorer = compile_problem(request.problem, findings)
            except RefusedError:
                return pb.CompileProblemResponse(diagnostics=findings.diagnostics())
            self._problems.add(compiled.problem_id, scorer)
            return pb.CompileProblemResponse(diagnostics=findings.diagnostics(), compiled=compiled)

    def Evaluate(
        self, request: pb.EvaluateRequest, context: grpc.ServicerContext
    ) -> pb.EvaluateResponse:
        with statuses(context):
            problem = self._problem(request.problem_id)
            genes, samples = _genes(request, problem), _samples(request, problem)
            scores = batches.evaluate(self._workers, problem, request.workers, genes, samples)
            return pb.EvaluateResponse(
                objectives=pack(scores.objectives),
                violations=pack(scores.violations),
                failures=scores.failures,
            )

    def Redesign(
        self, request: pb.RedesignRequest, context: grpc.ServicerContext
    ) -> pb.RedesignResponse:
        with statuses(context):
            problem = self._problem(request.problem_id)
            genes, generosity = _genes(request, problem), np.array(request.generosity)
            if len(generosity) != len(genes) or not ((generosity >= 0) & (generosity <= 1)).all():
                raise InvalidArgumentError("generosity", "needs a number from 0 to 1 for each row")
            if problem.scorer.redesigner is None:
                message = "problem_id: only pipe sizing on the population solver can be redesigned"
                raise ServiceError(grpc.StatusCode.FAILED_PRECONDITION, "CANNOT_REDESIGN", message)
            task = (genes, generosity, request.seed)
            return pb.RedesignResponse(
                genes=pack(batches.redesigned(self._workers, problem, request.workers, *task))
            )

    def ExportDesigns(
        self, request: pb.ExportDesignsRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.ExportDesignsResponse]:
        with statuses(context):
            problem = self._problem(request.problem_id)
            genes, samples = _genes(request, problem).astype(float), _samples(request, problem)
            if samples is None and problem.scorer.problem.uncertainty:
                raise InvalidArgumentError("samples", "missing, and the problem has uncertainty")
            for design in batches.exported(self._workers, problem, request.workers, genes, samples):
                yield pb.ExportDesignsResponse(design=design)

    def _problem(self, id: str) -> Cached:
        if problem := self._problems.get(id):
            return problem
        message = "problem_id: this problem is not cached; call CompileProblem again"
        raise ServiceError(grpc.StatusCode.FAILED_PRECONDITION, "PROBLEM_NOT_CACHED", message)


def _genes(
    request: pb.EvaluateRequest | pb.RedesignRequest | pb.ExportDesignsRequest, problem: Cached
) -> Genes:
    genes = unpack_field(request.genes, "genes")
    problem.scorer.problem.space.check(genes)
    return genes


def _samples(
    request: pb.EvaluateRequest | pb.ExportDesignsRequest, problem: Cached
) -> Floats | None:
    if not request.HasField("samples"):
        return None
    samples, uncertainty = (
        unpack_field(request.samples, "samples"),
        problem.scorer.problem.uncertainty,
    )
    if uncertainty is None:
        raise InvalidArgumentError("samples", "the problem has no uncertainty")
    if samples.shape[1] != uncertainty.columns or not 2 <= len(samples) <= MAX_SAMPLES:
        cause = f"needs {uncertainty.columns} columns, and from 2 to {MAX_SAMPLES:,} rows"
        raise InvalidArgumentError("samples", cause)
    if not np.isfinite(samples).all():
        raise InvalidArgumentError("samples", "holds NaN or an infinity")
    return samples.astype(float, copy=False)
