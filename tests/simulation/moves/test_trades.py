"""Pipes against a new tank's volume, and robustness that a design has to spare."""

import numpy as np
import pytest

from headworks.v1.simulation_pb2 import ExploreRequest
from headworks_services.searching.aim import Aim
from headworks_services.simulation.checks.findings import Findings
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.evaluation.scoring import Scorer
from headworks_services.simulation.moves.applying import children_of, moves_of
from headworks_services.simulation.moves.base import Parent
from headworks_services.simulation.problem.problem import Problem
from headworks_services.simulation.service.islands import Island, explore
from tests.models import quick_example

# Hillside with four wider mains, and a tank of 2,000 m3 at J94
DESIGN = np.array([4, 4, 3, 3, 4, 3, 2, 3, 1, 0, 0, 5, 65.5, 2000])
PIPES = slice(11)


@pytest.fixture(scope="module")
def scorer():
    problem = quick_example().spec.problem
    del problem.objectives[1:]
    return Scorer(Problem(problem, Findings()))


@pytest.fixture(scope="module")
def traded(scorer):
    _, *trades = [at for at, move in enumerate(moves_of(scorer)) if move.name == "refit a tank"]
    moves, random = np.repeat(trades, 48), np.random.default_rng(1)
    return children_of(Parent(scorer, DESIGN), moves, np.ones((len(moves), 1)), random)


def test_a_trade_changes_pipes_for_much_money_and_the_whole_price_by_little(scorer, traded):
    def price(genes):
        return scorer.problem.space.candidates(genes[None]).capital[0]

    whole = np.array([price(genes) - price(DESIGN) for genes in traded])
    pipes = [price(np.r_[genes[PIPES], DESIGN[PIPES.stop :]]) - price(DESIGN) for genes in traded]
    assert (traded[:, PIPES] != DESIGN[PIPES]).any(axis=1).all()
    assert np.quantile(np.abs(whole), 0.9) < 35_000 < np.quantile(np.abs(pipes), 0.9) / 2
    assert (whole < 0).mean() > 0.6


def test_a_main_that_lifts_the_tank_is_bought_more_often_than_a_dear_one_that_does_not(
    scorer, traded
):
    first, tenth = 0, 9

    def lowest_m(pipe, option):
        genes = DESIGN.copy()
        genes[pipe] = option
        (trial,) = scorer.trials(genes[None], Need.HEADS)
        return trial.run.head_m[-24:, trial.network.tanks].min()

    costs = [scorer.problem.space.genes[pipe].costs for pipe in (first, tenth)]
    lift_m = np.array([lowest_m(first, 5), lowest_m(tenth, 1)]) - lowest_m(first, 4)
    assert lift_m[1] / costs[1][1] > 3 * lift_m[0] / costs[0][5]
    assert (traded[:, tenth] != 0).sum() > 4 * (traded[:, first] != 4).sum()


def test_where_robustness_is_only_a_limit_the_runners_up_are_more_robust(scorer):
    samples = np.linspace(0.8, 1.25, 8)[:, None] * np.ones(scorer.problem.uncertainty.columns)
    start = np.array([4, 5, 5, 5, 4, 4, 4, 4, 3, 2, 1, 4, 73.5, 1400])
    shared = (samples, [], start[:0, None], np.empty((0, 0)), np.inf)
    aim = Aim(np.array([4e-7]))
    found = explore(scorer, Island(ExploreRequest.METHOD_GUIDED, start, aim, 97, [1], *shared))
    costs, robustness = found.scores.objectives.T
    assert len(costs) > 1 and not found.scores.violations.any()
    assert costs[0] == costs.min()
    assert (np.diff(robustness[costs.argsort()]) > 0).all()
