import numpy as np
import pytest

from headworks_services.optimization.search.aims import Aims
from headworks_services.optimization.search.islands import Islands, Layout
from headworks_services.searching.aim import Aim
from headworks_services.searching.archive import Archive
from headworks_services.searching.genome import genome_of
from headworks_services.searching.interface import Scored
from tests.models import quick_example, upgrade

COSTS = np.linspace(0, 1, 21)


def aimed_at(*columns, erratic=()):
    front = Scored(columns[0][:, None], np.column_stack(columns), np.zeros(len(columns[0])))
    archive = Archive(front.genes, len(columns), 100)
    archive.add(front)
    return archive.members, Aims(archive, np.random.default_rng(1), erratic)


def courses(aims, is_guided=True):
    return [aims.course(is_guided) for _ in range(300)]


def test_islands_leave_the_end_of_a_front_that_gains_no_more():
    front, aims = aimed_at(COSTS, (1 - COSTS) ** 2)

    def share_at_the_cheap_end():
        return np.mean([one.aim.value(front.objectives).argmin() == 0 for one in courses(aims)])

    at_first, idle = share_at_the_cheap_end(), front[np.zeros(6, int)]
    thrifty = [Aim(np.array([0.9, 0.1]))] * 6
    aims.learn(idle, idle, thrifty, np.ones(6, bool))
    assert at_first > 0.15 and share_at_the_cheap_end() < at_first / 3
    assert not aims.has_slowed
    aims.learn(idle, idle, thrifty, np.ones(6, bool))
    assert aims.has_slowed


def test_budgets_aim_at_the_gap_in_a_straight_front_where_weights_alone_never_do():
    costs = np.array([0, 0.05, 0.1, 0.9, 0.95, 1])
    _, aims = aimed_at(costs, 1 - costs)
    line = np.column_stack([np.linspace(0, 1, 101), np.linspace(1, 0, 101)])

    def share_in_the_gap(is_guided):
        best = np.array([one.aim.value(line).argmin() for one in courses(aims, is_guided)])
        return np.mean((best > 10) & (best < 90))

    assert share_in_the_gap(False) == 0
    assert share_in_the_gap(True) > 0.25


def test_money_is_worth_what_it_buys_near_a_budget():
    _, aims = aimed_at(COSTS, (1 - COSTS) ** 2)
    inner = [one.aim for one in courses(aims) if 0.25 < one.aim.budget < 0.75]
    assert len(inner) > 30
    for aim in inner:
        slope = 2 * (1 - aim.budget) * aim.weights[1]
        assert slope / 5 < aim.weights[0] < slope < aim.weights[0] + aim.overspent


def twins():
    """For each design there is a twin that is worse by a tenth, but has no age at all."""
    costs, gas = np.tile(COSTS, 2), np.r_[(1 - COSTS) ** 2, (1 - COSTS) ** 2 + 0.1]
    ages = np.r_[np.full(21, 0.1), np.zeros(21)]
    ages[0] = 1
    return costs, gas, ages


def test_designs_with_and_without_an_erratic_objective_are_among_the_leaders():
    front, aims = aimed_at(*twins(), erratic=(2,))
    ages = front.objectives[aims.leaders(32), 2]
    assert 0.3 < (ages == 0).mean() < 0.7


def test_an_erratic_objective_counts_only_in_a_few_islands_of_which_some_start_without_it():
    def freshness(erratic):
        """Return by island whether its aim, and its start, is a design without age."""
        front, aims = aimed_at(*twins(), erratic=erratic)
        values = front.objectives
        rows = [[aim.value(values).argmin() for aim in course] for course in courses(aims)]
        return values[rows, 2].T == 0

    (aimed, started), (plainly_aimed, _) = freshness((2,)), freshness(())
    assert 0.05 < aimed.mean() < plainly_aimed.mean() / 1.5
    assert 0.1 < (~started[aimed]).mean() < 0.7


@pytest.mark.parametrize("is_seeding", [True, False])
def test_a_front_that_only_starts_a_later_stage_ends_once_it_has_slowed(compiled, is_seeding):
    problem = compiled(upgrade(["trigger_levels"], objectives=["cost", "max_water_age"]))
    genome, starts = genome_of(problem.problem.genes), problem.starts[:2]
    archive = Archive(starts, 2, 100)
    archive.add(Scored(starts, np.eye(2), np.zeros(2)))
    layout, random = Layout(guided=17, is_seeding=is_seeding), np.random.default_rng(1)
    islands, ended = Islands(layout, genome, starts[:0], starts[0], archive, random), []
    for _ in range(8):
        islands.tell(archive.members[np.zeros(islands.ask().islands, int)])
        ended.append(islands.has_converged)
    assert ended == [False] * 5 + [is_seeding] * 3


@pytest.mark.parametrize("has_controls", [True, False])
def test_water_age_is_erratic_only_where_controls_switch(compiled, has_controls):
    switched = upgrade(["trigger_levels"], objectives=["cost", "max_water_age"])
    objectives = compiled(switched if has_controls else quick_example()).problem.objectives
    assert [one.erratic for one in objectives[:2]] == [False, has_controls]
