import numpy as np

from headworks_services.optimization.search.aims import Aims
from headworks_services.searching.archive import Archive
from headworks_services.searching.interface import Scored


def test_islands_leave_the_end_of_a_front_that_gains_no_more():
    costs = np.linspace(0, 1, 21)
    front = Scored(costs[:, None], np.column_stack([costs, (1 - costs) ** 2]), np.zeros(21))
    archive = Archive(front.genes, 2, 100)
    archive.add(front)
    aims = Aims(archive, np.random.default_rng(1))

    def share_at_the_cheap_end():
        return np.mean([(front.objectives @ aims.weights()).argmin() == 0 for _ in range(300)])

    at_first, idle = share_at_the_cheap_end(), front[np.zeros(6, int)]
    assert not aims.successes(idle, idle, np.ones((6, 2)), np.ones(6, bool)).any()
    assert at_first > 0.3 and share_at_the_cheap_end() < at_first / 3
