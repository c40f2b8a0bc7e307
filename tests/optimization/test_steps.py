import numpy as np

from headworks.v1.simulation_pb2 import Move
from headworks_services.searching.genome import genome_of
from headworks_services.searching.mutations import MUTATIONS
from headworks_services.searching.steps import Steps
from tests.in_process import Study
from tests.models import NEW_PIPES, pumped

STAKES = np.array([1.0, 0.0])


def steps_with(move):
    sizing = {"pipe_size": {"pipes": ["BC", "CD"], "keep_existing": True, **NEW_PIPES}}
    study = Study(pumped(), decisions=[sizing, "trigger_levels"], objectives=["cost"])
    return Steps(genome_of(study.space.genes), [move], [])


def test_a_move_that_has_long_failed_is_tried_again_where_its_objective_weighs_much():
    steps = steps_with(Move(for_feasible=True, objectives=[1]))
    steps.learn(True, np.zeros(200, int), np.zeros(200))
    assert steps.odds(True, STAKES)[0] < 0.01
    assert steps.odds(True, STAKES[::-1])[0] > 0.15


def test_a_decision_that_gains_nothing_loses_the_odds_of_its_untried_mutations_too():
    steps = steps_with(Move(for_feasible=True))
    at_first = steps.odds(True, STAKES)
    steps.learn(True, np.full(30, 1), np.zeros(30))
    _, pipes, triggers = np.split(steps.odds(True, STAKES) / at_first, [1, 1 + len(MUTATIONS)])
    assert pipes.max() < triggers.min() / 3
    assert pipes[0] < pipes[1:].min()
    assert steps.odds(False, STAKES)[0] == 0
    assert np.ptp(steps.odds(False, STAKES)[1:]) == 0
