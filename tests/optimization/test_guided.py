from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from headworks.wire.channels import open_channel
from headworks.wire.matrices import unpack
from headworks_services.optimization.backends import Backends, Simulator
from headworks_services.optimization.search import methods
from headworks_services.optimization.settings import with_defaults
from headworks_services.optimization.stage import Stage
from headworks_services.searching.genome import genome_of, typed
from headworks_services.searching.interface import as_array, from_array
from tests.models import outcome, pumped, upgrade
from tests.optimization.test_alternatives import certain
from tests.simulation.decisions import test_pump_schedule
from tests.simulation.decisions.test_rehabilitation import EVERYTHING

WEEK = (
    pumped()
    .replace(b"Duration 48:00", b"Duration 96:00")
    .replace(b"Timestep 1:00", b"Timestep 0:05")
)
LIMITS = [{"pressure": {"min": "29 m", "nodes": "with_demand"}}]


def dear_study():
    more = {"constraints": LIMITS, "scenarios": ["power_cut"], "search": {"designs": 3}}
    return upgrade(EVERYTHING, WEEK, [{"cost": {"horizon": "1 years"}}, "max_water_age"], **more)


def stages_of(server, definition):
    """Return a function that makes a study's stage afresh."""
    channel = open_channel(server.address)
    simulator = Simulator(Backends(channel, channel), definition.spec.problem, 0)
    problem = simulator.compiled
    genome, settings = genome_of(problem.genes), with_defaults(definition.spec.search, problem)
    seeds = typed(genome, unpack(problem.starting_designs))
    return lambda: Stage(settings, simulator, genome, seeds, None)


@pytest.mark.parametrize(
    ("definition", "batches"),
    [
        (dear_study(), 12),
        (upgrade(EVERYTHING, constraints=LIMITS), 12),
        (test_pump_schedule.study(pumps=["P1"], max_starts=2), 5),
        (certain(), 12),
    ],
    ids=["guided", "islands", "moves only", "alternatives"],
)
def test_a_search_restored_after_every_batch_equals_an_undisturbed_one(
    server, monkeypatch, definition, batches
):
    # An early start and short islands, so that a few batches reach them
    monkeypatch.setattr(methods, "_YOUTH", 40)
    monkeypatch.setattr(methods, "_MOST_ROUNDS", 1)
    fresh = stages_of(server, definition)
    whole, broken = fresh(), fresh()
    with ThreadPoolExecutor(2) as calls:
        for _ in range(batches):
            for stage in (whole, broken):
                stage.receive(stage.send(calls, 10**6).result())
            state, broken = {name: np.array(one) for name, one in broken.state().items()}, fresh()
            broken.restore(state)
    ours, theirs = whole.state(), broken.state()
    assert ours.keys() == theirs.keys()
    assert [
        name for name in ours if not np.array_equal(ours[name], theirs[name], equal_nan=True)
    ] == []
    assert whole.archive.is_feasible


@pytest.mark.parametrize(("islands", "out"), [(15, 2), (16, 3)])
def test_a_third_batch_is_out_only_where_each_has_many_islands(server, monkeypatch, islands, out):
    monkeypatch.setattr(methods, "_YOUTH", 1)
    definition = upgrade(EVERYTHING, constraints=LIMITS, search={"population": 16 * islands})
    fresh = stages_of(server, definition)
    stage, restored = fresh(), fresh()
    with ThreadPoolExecutor(3) as calls:
        for _ in range(3):
            stage.receive(stage.send(calls, 10).result())
        stage.send(calls, 1)
    restored.restore(stage.state())
    batches = [name for name in restored.state() if name.endswith(".lengths")]
    assert len(batches) == out


def test_a_checkpoint_survives_a_version_with_another_move(server):
    channel = open_channel(server.address)
    definition = dear_study()
    simulator = Simulator(Backends(channel, channel), definition.spec.problem, 0)
    problem = simulator.compiled
    genome, settings = genome_of(problem.genes), with_defaults(definition.spec.search, problem)
    seeds = typed(genome, unpack(problem.starting_designs))

    def advanced(saved):
        stage = Stage(settings, simulator, genome, seeds, None)
        if saved:
            stage.restore(saved)
        with ThreadPoolExecutor(2) as calls:
            for _ in range(5):
                stage.receive(stage.send(calls, 10**6).result())
        return stage

    added = problem.moves.pop()
    earlier = advanced(None)
    problem.moves.append(added)
    later = advanced({name: np.array(one) for name, one in earlier.state().items()})
    before, after = earlier.archive.members, later.archive.members
    assert after.violation.min() <= before.violation.min() < np.inf
    assert not np.array_equal(after.genes, before.genes)


def test_a_dear_study_gives_the_same_designs_on_one_worker_and_two(client):
    one, two = (
        client.submit(dear_study(), evaluations=40, workers=count).result() for count in (1, 2)
    )
    assert outcome(one) == outcome(two)
    assert one.designs[0].feasible and not one.today.feasible


def test_a_checkpoint_that_knew_other_moves_goes_on_from_its_best_designs(server):
    fresh = stages_of(server, upgrade(EVERYTHING, constraints=LIMITS))
    old, new = fresh(), fresh()
    with ThreadPoolExecutor(2) as calls:
        while not old.archive.is_feasible:
            old.receive(old.send(calls, 10**6).result())
        *method, moves = from_array(old.state()["method"])
        state = old.state() | {"method": as_array([*method, moves[1:]])}
        new.restore({name: one for name, one in state.items() if not name.startswith("search.")})
        first = new.send(calls, 10**6).result()
        new.receive(first)
    assert (first.genes[0] == old.archive.members.genes[0]).all()
    assert new.archive.members.objectives[0] <= old.archive.members.objectives[0]
