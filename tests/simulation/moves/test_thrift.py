"""What moves take out of a design, and what they must leave in."""

import numpy as np

from tests import stock
from tests.in_process import Study
from tests.models import NEW_PIPES, pumped
from tests.simulation.moves.test_energy import LIMITS, MODELS, moved, parent_of


def test_resizing_keeps_a_pipe_on_which_a_far_junction_with_much_to_spare_depends():
    """Forty dead ends are tighter than it is, and it is at neither end of that pipe."""
    spurs = range(40)
    text = "\n".join([
        "[JUNCTIONS]", "A 0 0", "B 0 0", "C 5 0", "D 20 12",
        *(f"S{n} {38 + n / 40} 0.1" for n in spurs),
        "[RESERVOIRS]", "R 60",
        "[PIPES]", "RA R A 10 500 120", "AB A B 800 80 100", "BC B C 10 200 120",
        "CD C D 10 200 120", *(f"T{n} A S{n} 10 100 120" for n in spurs),
        "[TIMES]", "Duration 2:00", "[OPTIONS]", "Units LPS",
    ])  # fmt: skip
    sizing = {"pipe_size": {"pipes": ["AB"], "keep_existing": True, **NEW_PIPES}}
    study = Study(text, decisions=[sizing], constraints=LIMITS[:1], objectives=["cost"])
    assert not study.today().feasible
    for child in moved(parent_of(study, np.array([study.space.genes[0].upper])), "resize pipes", 8):
        assert child[0] > 0


def test_a_new_pump_that_never_runs_is_taken_out_again():
    standby = pumped().replace(b"T BELOW 1", b"T BELOW 0.1")
    upgrade = {"pump_upgrade": {"pumps": ["P2"], "replace": True, "models": MODELS}}
    study = Study(standby, decisions=[upgrade], constraints=LIMITS, objectives=["cost"])
    run = stock.run(study.design([2]).inp)
    assert not run.flow[:, run.links.index("P2")].any()
    children = moved(parent_of(study, np.array([2.0])), "economize by pump_upgrade", 8)
    assert (children == 0).mean() > 0.5


def test_resizing_mostly_leaves_a_narrowed_main_only_where_age_counts():
    sizing = {"pipe_size": {"pipes": ["BE"], "keep_existing": True, **NEW_PIPES}}
    wide = pumped().replace(b"BE B E 400 100", b"BE B E 400 300")
    kept = []
    for objectives in (["cost"], ["cost", "max_water_age"]):
        study = Study(wide, decisions=[sizing], constraints=LIMITS, objectives=objectives)
        assert "to 100 mm" in study.design([0]).changes[0].description
        weights = np.full(len(objectives), 1e-4)
        kept.append((moved(parent_of(study, np.zeros(1)), "resize pipes", 40, weights) == 0).mean())
    assert kept[0] < 0.5 < 0.8 < kept[1]
