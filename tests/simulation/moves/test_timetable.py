"""The annealing of timetables, against brute force."""

import itertools

import numpy as np
import pytest

from headworks_services.simulation.moves.timetable import Model, best_timetable

PUMPS, STEPS = 2, 6


def is_allowed(own, runs_before, most_starts, least_run):
    """Runs are measured on the text of a day, which a daily schedule turns to begin with a stop."""
    text = "".join(map(str, own))
    if runs_before < 0:
        cut = text.find("0")
        text = "" if cut < 0 else text[cut:] + text[:cut]
    runs = [run for run in (text.lstrip("1") if runs_before > 0 else text).split("0") if run]
    return len(runs) <= most_starts and all(len(run) >= least_run for run in runs)


@pytest.mark.parametrize("seed", range(12))
def test_annealing_finds_the_best_allowed_timetable(seed):
    random = np.random.default_rng(seed)
    runs_before = np.full(PUMPS, -1) if seed % 3 == 0 else random.integers(2, size=PUMPS)
    about = np.zeros((PUMPS, STEPS), np.int8)
    # A price for each step, and a tank that each pump fills
    slopes = np.dstack(
        [random.uniform(0.01, 0.04, about.shape), -random.uniform(0.1, 0.2, about.shape)]
    )
    limits = (1 + seed % 2, 1 + seed // 6)
    is_known, stations = np.ones(about.shape, bool), np.arange(PUMPS)
    model = Model(
        about,
        np.array([0, 0.6]),
        slopes,
        np.arange(STEPS),
        is_known,
        stations,
        runs_before,
        *limits,
        0.2,
    )

    def merit(table):
        if not all(
            is_allowed(own, one, *limits) for own, one in zip(table, runs_before, strict=True)
        ):
            return np.inf
        cost, short = model.values + np.einsum("ps,psc->c", table, slopes)
        return cost + 0.2 * (short + 0.1) * (short > 0)

    tables = np.reshape(list(itertools.product((0, 1), repeat=about.size)), (-1, *about.shape))
    found = min(merit(best_timetable(model, about, 0.0, random)) for _ in range(3))
    assert found == pytest.approx(min(map(merit, tables)))
