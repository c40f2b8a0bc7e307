import numpy as np

from headworks.v1.simulation_pb2 import Move
from headworks_services.searching.genome import genome_of
from headworks_services.searching.mutations import MUTATIONS
from headworks_services.searching.steps import Steps
from tests.in_process import Study
from tests.models import NEW_PIPES, pumped


def test_a_decision_that_gains_nothing_loses_the_odds_of_its_untried_mutations_too():
    sizing = {"pipe_size": {"pipes": ["BC", "CD"], "keep_existing": True, **NEW_PIPES}}
    study = Study(pumped(), decisions=[sizing, "trigger_levels"], objectives=["cost"])
    steps = Steps(genome_of(study.space.genes), [Move(for_feasible=True)], [])
    at_first = steps.odds(True)
    steps.learn(True, np.full(30, 1), np.zeros(30))
    _, pipes, triggers = np.split(steps.odds(True) / at_first, [1, 1 + len(MUTATIONS)])
    assert pipes.max() < triggers.min() / 3
    assert pipes[0] < pipes[1:].min()
    assert steps.odds(False)[0] == 0
    assert np.ptp(steps.odds(False)[1:]) == 0
