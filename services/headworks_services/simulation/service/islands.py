"""Long tasks, each of which searches on from one candidate."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import takewhile
from typing import NamedTuple

import grpc
import numpy as np

from headworks.v1.simulation_pb2 import ExploreRequest
from headworks_services.searching.aim import Aim
from headworks_services.serving.arrays import Floats
from headworks_services.serving.errors import ServiceError
from headworks_services.serving.pace import Pace
from headworks_services.simulation.evaluation.scoring import Scorer
from headworks_services.simulation.moves.guiding import Found, Guiding
from headworks_services.simulation.moves.phases import programmed
from headworks_services.simulation.moves.pipes import resized
from headworks_services.simulation.service.batches import CRASHED
from headworks_services.simulation.service.problem_cache import Cached
from headworks_services.simulation.service.workers import WorkerCrashedError, Workers

MOST_EVALUATIONS = 100_000
_LOOK_EVERY_S = 0.05


class Island(NamedTuple):
    """One row of an ExploreRequest."""

    method: int
    genes: Floats
    aim: Aim
    evaluations: int
    seed: Sequence[int]
    samples: Floats | None
    hard_cases: Sequence[int]
    donors: Floats
    experience: Floats
    due: float  # as in Pace


def explored(
    workers: Workers,
    problem: Cached,
    cap: int,
    islands: Sequence[Island],
    is_wanted: Callable[[], bool],
) -> list[Found]:
    """Islands are handed out as others end, so that few are left running if the caller goes.

    Once they are due, only the first rows that have ended are given.
    """
    slots = workers.slots(problem, cap)
    running: dict[Future[tuple[Found, float]], int] = {}
    found: dict[int, Found] = {}
    try:
        while len(found) < len(islands) and not (0 in found and time.time() >= islands[0].due):
            if not is_wanted():
                raise ServiceError(grpc.StatusCode.CANCELLED, "CANCELLED", "the caller has gone")
            for row in range(len(found) + len(running), min(len(found) + slots, len(islands))):
                running[workers.submit(problem, cap, explore, islands[row])] = row
            for task in wait(running, timeout=_LOOK_EVERY_S, return_when=FIRST_COMPLETED).done:
                row = running.pop(task)
                try:
                    found[row] = task.result()[0]
                except WorkerCrashedError:
                    found[row] = Found(islands[row].genes[None], problem.scorer.failed(CRASHED), 1)
    finally:
        for task in running:
            task.cancel()
    return [found[row] for row in takewhile(found.__contains__, range(len(islands)))]


def explore(scorer: Scorer, island: Island) -> Found:
    random = np.random.default_rng(island.seed)
    pace = Pace(island.due)
    if island.method == ExploreRequest.METHOD_GUIDED:
        guiding = Guiding(scorer, island.samples, island.hard_cases, random, pace)
        start = (island.genes, island.aim, island.donors, island.experience)
        return guiding.improve(*start, island.evaluations)
    weights = island.aim.weights[: len(scorer.problem.objectives)]
    genes, evaluations = resized(
        scorer, island.genes, weights, island.evaluations, island.hard_cases, random, pace
    )
    if scorer.problem.timing:
        genes = programmed(scorer, genes, weights, island.hard_cases, random)
    return Found(genes, scorer.score(genes, island.samples), evaluations)
