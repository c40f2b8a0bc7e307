"""Chooses and sets up the search method of a stage."""

import numpy as np

from headworks.v1 import optimization_pb2 as pb
from headworks.v1 import problem_pb2
from headworks.v1.simulation_pb2 import CompiledProblem, Objective
from headworks.wire.matrices import unpack
from headworks_services.optimization.search.alternatives import Alternative, WithAlternatives
from headworks_services.optimization.search.annealing import Annealing
from headworks_services.optimization.search.enumeration import Enumeration
from headworks_services.optimization.search.islands import Islands, Layout
from headworks_services.optimization.search.maturing import Maturing
from headworks_services.searching.archive import Archive
from headworks_services.searching.genome import Genome, design_count, typed
from headworks_services.searching.guided import Guided
from headworks_services.searching.interface import Search
from headworks_services.serving.arrays import Genes

# A batch should take some times longer than the call that carries it.
_QUICK_BATCH_S, _BATCH_S = 0.024, 0.1
# The population solver has 16 lanes.
_LEAST_QUICK_BATCH, _LEAST_BATCH = (
    64,
    {problem_pb2.ENGINE_POPULATION: 16, problem_pb2.ENGINE_EPANET: 8},
)
_MOST_BATCH = 4096
_ENUMERATED_BATCHES = 32
_LANES = 16
# With fewer genes for pipes, chance finds the best of them as soon as a model does.
_MANY_PIPES = 24
# How long an island of each method should take, and what a round of it takes besides its runs
_RESIZING_S, _GUIDED_S, _ROUND_S = 1.5, 2.5, 0.05
_LEAST_ROUNDS, _MOST_ROUNDS = 6, 20
# Beyond this time for a candidate, there are too few of them for annealing.
_SLOW_S = 0.002
# The candidates for which the guided search keeps to one line
_YOUTH = 400


def batch_size(settings: pb.Search, problem: CompiledProblem, samples: int) -> int:
    """It never depends on the workers or the clock, so that a search can be repeated."""
    if settings.HasField("population"):
        return settings.population
    batch_s, least = _BATCH_S, _LEAST_BATCH[problem.engine]
    if is_quick(problem):
        batch_s, least = _QUICK_BATCH_S, _LEAST_QUICK_BATCH
    fitting = batch_s / (problem.run_time_s * (1 + samples))
    return int(np.clip(2 ** np.round(np.log2(fitting)), least, _MOST_BATCH))


def is_quick(problem: CompiledProblem) -> bool:
    """Tell whether candidates take so little time that Simulation offers no moves."""
    return (
        problem.engine == problem_pb2.ENGINE_POPULATION
        and not problem.moves
        and problem.run_time_s < 1e-3
    )


def make_search(
    settings: pb.Search,
    problem: CompiledProblem,
    genome: Genome,
    ranked: list[Objective],
    seeds: Genes,
    archive: Archive,
    samples: int,
    random: np.random.Generator,
) -> Search:
    algorithm, batch = settings.algorithm, batch_size(settings, problem, samples)
    is_small = design_count(genome) <= min(
        _ENUMERATED_BATCHES * batch, settings.evaluations or np.inf
    )
    if not len(genome.free) or (algorithm == pb.ALGORITHM_AUTO and is_small):
        return Enumeration(genome, batch, random)
    if algorithm == pb.ALGORITHM_AUTO:
        default = _Default(settings, problem, ranked, samples, random)
        usual = default.search(genome, seeds, archive)
        alternatives = [
            Alternative(pivot, problem, genome, seeds, len(ranked), default.guided)
            for pivot in np.flatnonzero(genome.is_pivotal & genome.is_optional).tolist()
        ]
        return WithAlternatives(usual, alternatives) if alternatives else usual
    # Importing pymoo takes a second, which the default method should not pay.
    from headworks_services.optimization.search.evolution import Evolution

    return Evolution(algorithm, genome, seeds, len(ranked), settings.population, random)


class _Default:
    """Puts together the default search of a problem."""

    def __init__(
        self,
        settings: pb.Search,
        problem: CompiledProblem,
        ranked: list[Objective],
        samples: int,
        random: np.random.Generator,
    ) -> None:
        self._problem, self._ranked, self._samples = problem, ranked, samples
        self._random = random
        self._batch = batch_size(settings, problem, samples)
        self._guided_batch = min(self._batch, _LANES)
        self._count: int | None = None
        if settings.HasField("population"):
            self._guided_batch, self._count = self._batch, max(self._batch // _LANES, 1)
        self._candidate_s = problem.run_time_s * (1 + samples)
        is_timed = not (settings.evaluations or settings.HasField("deterministic_share"))
        self._is_seeding = is_timed and problem.HasField("search_samples") and not samples
        self._is_priced = len(ranked) == 1 and ranked[0].bounded_by_gene_costs

    def search(self, genome: Genome, seeds: Genes, archive: Archive) -> Search:
        problem = self._problem
        # Few random changes survive where a design must stay in balance with such an element.
        needs_moves = (genome.is_moves_only | (genome.is_pivotal & ~genome.is_optional)).any()
        suits_annealing = not needs_moves and self._candidate_s <= _SLOW_S
        if not problem.moves and (is_quick(problem) or suits_annealing):
            shape = (self._batch, self._is_priced, self._random, problem.can_redesign)
            return Annealing(genome, seeds, archive, *shape)
        has_only_pipes = np.isin(genome.free, problem.resized_genes).all()
        if self._resizes(genome) and self._is_priced and has_only_pipes:
            return self._islands(Layout(resize=self._length(_RESIZING_S)), genome, seeds, archive)
        return self.guided(genome, seeds, archive)

    def guided(self, genome: Genome, seeds: Genes, archive: Archive) -> Maturing:
        moves, random = self._problem.moves, self._random.spawn(1)[0]
        line = Guided(genome, seeds, archive, self._guided_batch, moves, self._ranked, random)
        layout = Layout(self._length(_RESIZING_S) * self._resizes(genome), self._length(_GUIDED_S))
        youth = _YOUTH // 4 if self._samples else _YOUTH
        # A slow move is a task of its own, and on an island all moves share their parent's runs.
        if genome.is_moves_only[genome.free].all() and all(move.effort >= _LANES for move in moves):
            youth = len(seeds)
        return Maturing(line, self._islands(layout, genome, seeds[:0], archive), youth)

    def _resizes(self, genome: Genome) -> bool:
        """The model of the pipes knows nothing of samples."""
        count = np.isin(genome.free, self._problem.resized_genes).sum()
        return bool(count >= _MANY_PIPES and not self._samples)

    def _islands(self, layout: Layout, genome: Genome, seeds: Genes, archive: Archive) -> Islands:
        baseline = typed(genome, unpack(self._problem.starting_designs)[:1])[0]
        erratic = tuple(place for place, one in enumerate(self._ranked) if one.erratic)
        layout = layout._replace(islands=self._count, is_seeding=self._is_seeding, erratic=erratic)
        return Islands(layout, genome, seeds, baseline, archive, self._random.spawn(1)[0])

    def _length(self, island_s: float) -> int:
        """Return the candidates that an island scores: its first, and then whole rounds."""
        # An island spares most candidates their samples.
        round_s = _LANES * self._problem.run_time_s * (1 + self._samples / 4) + _ROUND_S
        return 1 + _LANES * int(np.clip(island_s / round_s, _LEAST_ROUNDS, _MOST_ROUNDS))
