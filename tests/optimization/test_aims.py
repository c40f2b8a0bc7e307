import numpy as np

from headworks_services.optimization.search.aims import Aims
from headworks_services.searching.aim import Aim
from headworks_services.searching.archive import Archive
from headworks_services.searching.interface import Scored


def aimed_at(costs, others):
    front = Scored(costs[:, None], np.column_stack([costs, others]), np.zeros(len(costs)))
    archive = Archive(front.genes, 2, 100)
    archive.add(front)
    return front, Aims(archive, np.random.default_rng(1))


def test_islands_leave_the_end_of_a_front_that_gains_no_more():
    costs = np.linspace(0, 1, 21)
    front, aims = aimed_at(costs, (1 - costs) ** 2)

    def share_at_the_cheap_end():
        return np.mean([aims.aim(False).value(front.objectives).argmin() == 0 for _ in range(300)])

    at_first, idle = share_at_the_cheap_end(), front[np.zeros(6, int)]
    thrifty = [Aim(np.array([0.9, 0.1]))] * 6
    assert not aims.successes(idle, idle, thrifty, np.ones(6, bool)).any()
    assert at_first > 0.3 and share_at_the_cheap_end() < at_first / 3
    assert not aims.has_slowed
    aims.successes(idle, idle, thrifty, np.ones(6, bool))
    assert aims.has_slowed


def test_budgets_aim_at_the_gap_in_a_straight_front_where_weights_alone_never_do():
    costs = np.array([0, 0.05, 0.1, 0.9, 0.95, 1])
    _, aims = aimed_at(costs, 1 - costs)
    line = np.column_stack([np.linspace(0, 1, 101), np.linspace(1, 0, 101)])

    def share_in_the_gap(may_budget):
        best = np.array([aims.aim(may_budget).value(line).argmin() for _ in range(300)])
        return np.mean((best > 10) & (best < 90))

    assert share_in_the_gap(False) == 0
    assert share_in_the_gap(True) > 0.25
