"""Calls to the simulation and sampling services."""

import copy
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self, TypeVar

import grpc
import numpy as np

from headworks.v1 import simulation_pb2 as pb
from headworks.v1.design_pb2 import Design
from headworks.v1.matrix_pb2 import Matrix
from headworks.v1.network_pb2 import Diagnostic, Network
from headworks.v1.problem_pb2 import Problem
from headworks.v1.sampling_pb2 import SampleRequest
from headworks.v1.sampling_pb2_grpc import SamplingServiceStub
from headworks.v1.simulation_pb2_grpc import SimulationServiceStub
from headworks.wire.matrices import pack, unpack
from headworks_services.optimization.calls import Calls, Patience
from headworks_services.searching.interface import Batch
from headworks_services.serving.access import bearer
from headworks_services.serving.arrays import Floats, Genes, Ints
from headworks_services.serving.errors import refuse_errors
from headworks_services.serving.logs import STUDY_ID_KEY
from headworks_services.serving.replicas import Replicas

_T = TypeVar("_T")

_QUICK_S = 900
# No limit suits every batch, but a call must not hang for ever.
_SLOW_S = 86_400
_MOST_RECOMPILATIONS = 5


class Backends:
    def __init__(
        self, simulation: Replicas | grpc.Channel, sampling: grpc.Channel, token: str | None = None
    ) -> None:
        self._replicas = simulation if isinstance(simulation, Replicas) else Replicas(simulation)
        self._sampling_channel = sampling
        self._identity = bearer(token)
        self._calls = Calls(self._identity, None)

    @contextmanager
    def for_study(self, id: str, patience: Patience) -> Iterator[Self]:
        """Lend the same services, with calls that name a study and keep to one replica."""
        with self._replicas.least_busy() as channel:
            own = copy.copy(self)
            own._replicas = Replicas(channel)
            own._calls = Calls([*self._identity, (STUDY_ID_KEY, id)], patience)
            try:
                yield own
            finally:
                patience.ended.set()

    @property
    def simulation(self) -> SimulationServiceStub:
        return SimulationServiceStub(grpc.intercept_channel(self._replicas.next(), self._calls))

    @property
    def _sampling(self) -> SamplingServiceStub:
        return SamplingServiceStub(grpc.intercept_channel(self._sampling_channel, self._calls))

    def abandon_islands(self) -> None:
        """Free the workers of the islands that a study no longer waits for."""
        self._calls.abandon()

    def read(self, network: Network) -> Sequence[Diagnostic]:
        """Return the warnings about a network. One that cannot be read is INVALID_ARGUMENT."""
        request = pb.DescribeNetworkRequest(network=network)
        return self.simulation.DescribeNetwork(request, timeout=_QUICK_S).warnings

    def compile(self, problem: Problem, search_s: float = 0) -> pb.CompileProblemResponse:
        request = pb.CompileProblemRequest(problem=problem, search_time_s=search_s)
        return self.simulation.CompileProblem(request, timeout=_QUICK_S)

    def sample(self, template: SampleRequest, seed: int, count: int = 0) -> Matrix:
        """A `count` replaces the template's."""
        request = SampleRequest()
        request.CopyFrom(template)
        request.seed, request.samples = seed, count or template.samples
        return self._sampling.Sample(request, timeout=_QUICK_S).values


@dataclass
class Evaluated:
    genes: Genes
    objectives: Floats
    violations: Floats
    failures: list[str]
    moved: Genes | None = None  # candidates that have no scores yet
    hard_cases: Sequence[int] = ()
    # Of islands: the row of each one's best, and the candidates that they scored in all
    firsts: Ints | None = None
    explored: int = 0
    experience: Floats | None = None

    @classmethod
    def of(cls, genes: Genes, scores: pb.EvaluateResponse) -> "Evaluated":
        return cls(
            genes,
            unpack(scores.objectives),
            unpack(scores.violations),
            list(scores.failures.values()),
            hard_cases=list(scores.hard_cases),
        )

    @property
    def evaluations(self) -> int:
        return self.explored or len(self.genes)


class Simulator:
    """One problem on the simulation service, which is sent again whenever that has forgotten it."""

    def __init__(
        self, backends: Backends, problem: Problem, workers: int, search_s: float = 0
    ) -> None:
        self._backends, self.problem, self._workers = backends, problem, workers
        self.compiled = self._compile(search_s)
        # Set once the population solver has proved to disagree with EPANET.
        self.is_on_epanet = False

    def _compile(self, search_s: float = 0) -> pb.CompiledProblem:
        response = self._backends.compile(self.problem, search_s)
        refuse_errors(response.diagnostics)
        return response.compiled

    def _with_problem(self, call: Callable[[], _T]) -> _T:
        for _ in range(_MOST_RECOMPILATIONS):
            try:
                return call()
            except grpc.RpcError as error:
                if error.code() != grpc.StatusCode.FAILED_PRECONDITION:
                    raise
                self._compile()
        return call()

    def evaluate(self, batch: Batch, samples: Matrix | None, on_epanet: bool = False) -> Evaluated:
        stub, id, genes = self._backends.simulation, self.compiled.problem_id, pack(batch.genes)
        if on_epanet or self.is_on_epanet:
            id = self.compiled.epanet_problem_id or id
        hard_cases = [] if batch.hard_cases is None else batch.hard_cases.tolist()
        no_scores = (np.empty((0, len(self.compiled.objectives))), np.empty((0, 1)))
        if not len(batch.genes):
            return Evaluated(batch.genes, *no_scores, [])
        if batch.lengths is not None:
            return self._explore(id, batch, samples)
        if batch.moves is not None and batch.weights is not None:
            wish = pb.RedesignRequest(
                problem_id=id, genes=genes, seed=batch.seed, workers=self._workers
            )
            wish.moves.extend(batch.moves.tolist())
            wish.hard_cases.extend(hard_cases)
            wish.weights.CopyFrom(pack(batch.weights))
            moved = self._with_problem(lambda: stub.Redesign(wish, timeout=_SLOW_S)).genes
            return Evaluated(batch.genes[:0], *no_scores, [], unpack(moved))
        if batch.redesign is not None:
            order = pb.RedesignRequest(
                problem_id=id,
                genes=genes,
                generosity=batch.redesign.tolist(),
                seed=batch.seed,
                workers=self._workers,
            )
            genes = self._with_problem(lambda: stub.Redesign(order, timeout=_SLOW_S)).genes
        request = pb.EvaluateRequest(
            problem_id=id, genes=genes, samples=samples, workers=self._workers
        )
        if batch.most_violation is not None:
            request.thrift.most_violation.extend(batch.most_violation.tolist())
            request.thrift.hard_cases.extend(hard_cases)
            if batch.front is not None and len(batch.front):
                request.thrift.front.CopyFrom(pack(batch.front))
        response = self._with_problem(lambda: stub.Evaluate(request, timeout=_SLOW_S))
        return Evaluated.of(batch.genes if batch.redesign is None else unpack(genes), response)

    def _explore(self, id: str, batch: Batch, samples: Matrix | None) -> Evaluated:
        assert batch.lengths is not None and batch.weights is not None
        request = pb.ExploreRequest(
            problem_id=id,
            method=pb.ExploreRequest.Method.ValueType(batch.method),
            genes=pack(batch.genes),
            weights=pack(batch.weights),
            evaluations=batch.lengths.tolist(),
            seed=batch.seed,
            samples=samples,
            workers=self._workers,
            hard_cases=[] if batch.hard_cases is None else batch.hard_cases.tolist(),
            donors=None if batch.donors is None else pack(batch.donors),
            budgets=None if batch.budgets is None else pack(batch.budgets),
            experience=None if batch.experience is None else pack(batch.experience),
        )
        if batch.time_limit_s and math.isfinite(batch.time_limit_s):
            request.time_limit_s = batch.time_limit_s
        stub = self._backends.simulation
        # As a future, the call can be abandoned.
        response = self._with_problem(
            lambda: stub.Explore.future(request, timeout=_SLOW_S).result()
        )
        result = Evaluated.of(unpack(response.genes).astype(batch.genes.dtype), response.scores)
        result.firsts = np.unique(response.islands, return_index=True)[1]
        result.explored = response.evaluations
        if response.HasField("experience"):
            result.experience = unpack(response.experience)
        return result

    def export(
        self, genes: Genes, samples: Matrix | None, today: bool = False, due: float = math.inf
    ) -> list[Design]:
        """Return the designs that are ready when `time.time()` reaches `due`."""
        request = pb.ExportDesignsRequest(
            problem_id=self.compiled.problem_id,
            genes=pack(genes) if len(genes) else None,
            samples=samples,
            today=today,
            workers=self._workers,
        )

        def collect() -> list[Design]:
            designs, timeout = [], min(_SLOW_S, due - time.time())
            try:
                for response in self._backends.simulation.ExportDesigns(request, timeout=timeout):
                    designs.append(response.design)
            except grpc.RpcError as error:
                if error.code() != grpc.StatusCode.DEADLINE_EXCEEDED or timeout == _SLOW_S:
                    raise
            return designs

        return self._with_problem(collect)
