"""The RPCs of the simulation service."""

import time
from collections.abc import Iterator

import grpc
import numpy as np

from headworks.v1 import simulation_pb2 as pb
from headworks.v1.calibration_pb2 import CalibrateRequest, CalibrateResponse
from headworks.v1.simulation_pb2_grpc import SimulationServiceServicer
from headworks.wire.matrices import pack
from headworks_services.searching.aim import Aim
from headworks_services.serving.access import caller
from headworks_services.serving.arrays import Floats, Genes, Ints
from headworks_services.serving.errors import (
    InvalidArgumentError,
    ServiceError,
    statuses,
    unpack_field,
)
from headworks_services.simulation.calibration.request import calibrate
from headworks_services.simulation.checks.findings import Findings, RefusedError
from headworks_services.simulation.checks.limits import MAX_SAMPLES
from headworks_services.simulation.evaluation.scoring import Scores, Thrift
from headworks_services.simulation.inspection import fire_flow, pipe_survey, plain_run
from headworks_services.simulation.inspection.request import inspect
from headworks_services.simulation.moves.applying import moves_of
from headworks_services.simulation.moves.pipes import resized_genes
from headworks_services.simulation.service import batches, checking
from headworks_services.simulation.service.compilation import compile_problem
from headworks_services.simulation.service.islands import MOST_EVALUATIONS, Island, explored
from headworks_services.simulation.service.problem_cache import Cached, ProblemCache
from headworks_services.simulation.service.workers import Workers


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

    def InspectNetwork(
        self, request: pb.InspectNetworkRequest, context: grpc.ServicerContext
    ) -> pb.InspectNetworkResponse:
        with statuses(context):
            return inspect(request)

    def AnalyzeFireFlow(
        self, request: pb.AnalyzeFireFlowRequest, context: grpc.ServicerContext
    ) -> pb.AnalyzeFireFlowResponse:
        with statuses(context):
            return fire_flow.analyze(request)

    def Calibrate(
        self, request: CalibrateRequest, context: grpc.ServicerContext
    ) -> CalibrateResponse:
        with statuses(context):
            return calibrate(request, context.is_active)

    def CompileProblem(
        self, request: pb.CompileProblemRequest, context: grpc.ServicerContext
    ) -> pb.CompileProblemResponse:
        with statuses(context):
            findings = Findings("problem.network")
            try:
                compiled, scorer = compile_problem(request.problem, findings)
            except RefusedError:
                return pb.CompileProblemResponse(diagnostics=findings.diagnostics())
            self._problems.add(_key(compiled.problem_id), scorer)
            self._workers.expect(request.search_time_s)
            return pb.CompileProblemResponse(diagnostics=findings.diagnostics(), compiled=compiled)

    def Evaluate(
        self, request: pb.EvaluateRequest, context: grpc.ServicerContext
    ) -> pb.EvaluateResponse:
        with statuses(context):
            problem = self._problem(request.problem_id)
            genes, samples = _genes(request, problem), _samples(request, problem)
            task = (genes, samples, _thrift(request, problem))
            scores = batches.evaluate(self._workers, problem, request.workers, *task)
            return _scores_message(scores)

    def Explore(
        self, request: pb.ExploreRequest, context: grpc.ServicerContext
    ) -> pb.ExploreResponse:
        with statuses(context):
            problem = self._problem(request.problem_id)
            islands = _islands(request, problem)
            found = explored(self._workers, problem, request.workers, islands, context.is_active)
            learnt = [one.experience for one in found if one.experience is not None]
            return pb.ExploreResponse(
                genes=pack(np.concatenate([one.genes for one in found])),
                islands=[place for place, one in enumerate(found) for _ in one.genes],
                scores=_scores_message(Scores.joined([one.scores for one in found])),
                evaluations=sum(one.evaluations for one in found),
                experience=pack(np.mean(learnt, axis=0)) if learnt else None,
            )

    def Redesign(
        self, request: pb.RedesignRequest, context: grpc.ServicerContext
    ) -> pb.RedesignResponse:
        with statuses(context):
            problem = self._problem(request.problem_id)
            genes, generosity = _genes(request, problem), np.array(request.generosity)
            if request.moves:
                order = (
                    genes.astype(float),
                    *_moves(request, problem),
                    request.seed,
                    list(request.hard_cases),
                )
                return pb.RedesignResponse(
                    genes=pack(batches.moved(self._workers, problem, request.workers, *order))
                )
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
            genes: list[Floats | None] = [None] * request.today
            if request.HasField("genes") or not request.today:
                genes[:0] = _genes(request, problem).astype(float)
            samples = _samples(request, problem)
            if samples is None and problem.scorer.problem.uncertainty:
                raise InvalidArgumentError("samples", "missing, and the problem has uncertainty")
            for design in batches.exported(self._workers, problem, request.workers, genes, samples):
                yield pb.ExportDesignsResponse(design=design)

    def SurveyPipes(
        self, request: pb.SurveyPipesRequest, context: grpc.ServicerContext
    ) -> pb.SurveyPipesResponse:
        with statuses(context):
            return pipe_survey.survey(request)

    def CheckDesigns(
        self, request: pb.CheckDesignsRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.CheckDesignsResponse]:
        with statuses(context):
            yield from checking.responses(
                request, lambda scorer: _samples(request, Cached("", scorer))
            )

    def _problem(self, id: str) -> Cached:
        if problem := self._problems.get(_key(id)):
            return problem
        message = "problem_id: this problem is not cached; call CompileProblem again"
        raise ServiceError(grpc.StatusCode.FAILED_PRECONDITION, "PROBLEM_NOT_CACHED", message)


def _key(problem_id: str) -> str:
    """A problem is known only to the project that compiled it."""
    return f"{caller.get()}/{problem_id}"


def _genes(
    request: pb.EvaluateRequest | pb.RedesignRequest | pb.ExploreRequest | pb.ExportDesignsRequest,
    problem: Cached,
) -> Genes:
    genes = unpack_field(request.genes, "genes")
    problem.scorer.problem.space.check(genes)
    return genes


def _thrift(request: pb.EvaluateRequest, problem: Cached) -> Thrift | None:
    if not request.HasField("thrift"):
        return None
    most, columns = np.array(request.thrift.most_violation), len(problem.scorer.problem.objectives)
    if len(most) != request.genes.rows or not (most >= 0).all():
        raise InvalidArgumentError("thrift.most_violation", "needs a number from 0 up for each row")
    has_front = request.thrift.HasField("front")
    front = (
        unpack_field(request.thrift.front, "thrift.front") if has_front else np.empty((0, columns))
    )
    if front.shape[1] != columns:
        raise InvalidArgumentError("thrift.front", f"needs {columns} columns")
    return Thrift(most, front.astype(float), list(request.thrift.hard_cases))


def _moves(request: pb.RedesignRequest, problem: Cached) -> tuple[Ints, Floats]:
    moves, count = np.array(request.moves), len(moves_of(problem.scorer))
    if len(moves) != request.genes.rows or moves.max() >= count:
        raise InvalidArgumentError("moves", f"needs a number below {count} for each row")
    return moves, _weights(request, len(problem.scorer.problem.objectives))


def _weights(request: pb.RedesignRequest | pb.ExploreRequest, columns: int) -> Floats:
    weights = unpack_field(request.weights, "weights").astype(float)
    shape = (request.genes.rows, columns)
    if weights.shape != shape or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InvalidArgumentError("weights", f"needs {shape[0]} by {shape[1]} numbers from 0 up")
    return weights


def _islands(request: pb.ExploreRequest, problem: Cached) -> list[Island]:
    genes, lengths = _genes(request, problem).astype(float), list(request.evaluations)
    if request.method not in (request.METHOD_RESIZE, request.METHOD_GUIDED):
        raise InvalidArgumentError("method", "must be METHOD_RESIZE or METHOD_GUIDED")
    if request.method == request.METHOD_RESIZE and not len(resized_genes(problem.scorer)):
        raise InvalidArgumentError("method", "the problem has no resized_genes")
    if len(lengths) != len(genes) or not 1 <= min(lengths) <= max(lengths) <= MOST_EVALUATIONS:
        cause = f"needs a number from 1 to {MOST_EVALUATIONS:,} for each row"
        raise InvalidArgumentError("evaluations", cause)
    own = problem.scorer.problem
    weights = _weights(
        request, min(max(request.weights.columns, len(own.objectives)), len(own.columns))
    )
    donors, experience = genes[:0], np.empty((0, 0))
    if request.HasField("donors"):
        donors = unpack_field(request.donors, "donors").astype(float)
        if donors.shape[1] != genes.shape[1] or not np.isfinite(donors).all():
            raise InvalidArgumentError("donors", f"needs {genes.shape[1]} numbers in each row")
    if request.HasField("experience"):
        experience = unpack_field(request.experience, "experience").astype(float)
        if not np.isfinite(experience).all():
            raise InvalidArgumentError("experience", "holds NaN or an infinity")
    aims = [Aim(*row) for row in zip(weights, *_budgets(request).T, strict=True)]
    if not request.time_limit_s >= 0:
        raise InvalidArgumentError("time_limit_s", "must be from 0 up")
    due = time.time() + (request.time_limit_s or np.inf)
    shared = (_samples(request, problem), [*request.hard_cases], donors, experience, due)
    return [
        Island(request.method, genes[row], aims[row], length, [request.seed, row], *shared)
        for row, length in enumerate(lengths)
    ]


def _budgets(request: pb.ExploreRequest) -> Floats:
    shape = (request.genes.rows, 2)
    if not request.HasField("budgets"):
        return np.zeros(shape)
    budgets = unpack_field(request.budgets, "budgets").astype(float)
    if budgets.shape != shape or not np.isfinite(budgets).all() or (budgets[:, 1] < 0).any():
        raise InvalidArgumentError("budgets", "needs a budget and a worth from 0 up for each row")
    if budgets[:, 1].any() and request.method != request.METHOD_GUIDED:
        raise InvalidArgumentError("budgets", "only guided islands keep to a budget")
    return budgets


def _scores_message(scores: Scores) -> pb.EvaluateResponse:
    return pb.EvaluateResponse(
        objectives=pack(scores.objectives),
        violations=pack(scores.violations),
        failures=scores.failures,
        hard_cases=scores.hard_cases,
    )


def _samples(
    request: pb.EvaluateRequest
    | pb.ExploreRequest
    | pb.ExportDesignsRequest
    | pb.CheckDesignsRequest,
    problem: Cached,
) -> Floats | None:
    if not request.HasField("samples"):
        return None
    samples, uncertainty = (
        unpack_field(request.samples, "samples"),
        problem.scorer.problem.uncertainty,
    )
    if uncertainty is None:
        raise InvalidArgumentError("samples", "the problem has no uncertainty")
    is_weighted = samples.shape[1] == uncertainty.columns + 1
    if (
        samples.shape[1] - is_weighted != uncertainty.columns
        or not 2 <= len(samples) <= MAX_SAMPLES
    ):
        cause = f"needs {uncertainty.columns} columns, and from 2 to {MAX_SAMPLES:,} rows"
        raise InvalidArgumentError("samples", cause)
    if not np.isfinite(samples).all():
        raise InvalidArgumentError("samples", "holds NaN or an infinity")
    weights = samples[:, -1]
    if is_weighted and not (weights.min() > 0 and 1 < weights.sum().round(6) <= MAX_SAMPLES):
        cause = f"the weights must be above 0, and in all above 1 and at most {MAX_SAMPLES:,}"
        raise InvalidArgumentError("samples", cause)
    return samples.astype(float, copy=False)
