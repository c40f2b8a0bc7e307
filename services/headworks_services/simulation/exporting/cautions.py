"""What may make a final design's figures mislead, although it meets its constraints."""

from collections.abc import Iterator

import numpy as np

from headworks.wire.wording import clock, listing
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.network.demand import demand_by_pattern
from headworks_services.simulation.network.tank_volumes import volumes_m3
from headworks_services.simulation.problem.problem import Problem, needs_of
from headworks_services.simulation.results.trial import Trial
from headworks_services.simulation.results.water_balance import imbalance_words, spilled_m3

# The share of the period's demand that may come out of storage without a word
_MOST_DRAWN_DOWN = 0.03


def cautions(problem: Problem, trial: Trial) -> Iterator[str]:
    """`trial` is the design's normal run."""
    yield from _drawn_down(problem, trial)
    yield from _suction(trial)
    for constraint in problem.constraints:
        yield from constraint.cautions(trial)
    if (spilled := spilled_m3(trial.network, trial.run)) is not None:
        for tank in np.flatnonzero(spilled.any(axis=(0, 2))).tolist():
            words = imbalance_words(trial.network, tank, spilled[:, tank, 0])
            yield f"{words}; flows and energy are too high by that"
    for metric in problem.objectives + problem.report:
        yield from metric.cautions(trial)


def _drawn_down(problem: Problem, trial: Trial) -> Iterator[str]:
    network, run = trial.network, trial.run
    limits = [entry.tank_levels for entry in problem.spec.constraints]
    is_ruled = any(not one.tanks and (one.recover or one.end) for one in limits)
    if is_ruled or not (network.duration_s and network.tank_list and run.is_continuous):
        return
    level_m = run.head_m[:, network.tanks, 0] - network.elevation_m[network.tanks]
    first_m3, last_m3, empty_m3 = volumes_m3(
        network, np.array([*level_m[[0, -1]], network.tank_min_m])
    )
    drop_m3 = first_m3 - last_m3
    used_m3 = run.step_s @ demand_by_pattern(network, run.time_s).sum(axis=0)
    ids = np.array(network.node_ids[network.tanks])
    advice = "'tank_levels: {recover: true}' rules that out"
    counts_energy = network.pump_list and Need.POWER in needs_of(
        problem.objectives + problem.report
    )
    # A tank that has only ever fallen, and has less left than it gave, runs dry in the next period.
    is_doomed = (drop_m3 > last_m3 - empty_m3) & (level_m.argmin(axis=0) == len(level_m) - 1)
    if counts_energy and drop_m3.sum() > _MOST_DRAWN_DOWN * used_m3 > 0:
        yield (
            f"it drains its tanks ({listing(ids[drop_m3 > 0].tolist())}) by "
            f"{network.units.volume(drop_m3.sum())} in {clock(network.duration_s)}, which is "
            f"{drop_m3.sum() / used_m3:.0%} of the demand; pumping that water back is in neither "
            f"its energy nor its cost, so a saving may not last; {advice}"
        )
    elif is_doomed.any() and drop_m3[is_doomed].sum() > _MOST_DRAWN_DOWN * used_m3:
        yield (
            f"it drains its tanks ({listing(ids[is_doomed].tolist())}) so far that another "
            f"{clock(network.duration_s)} like this would empty them; {advice}"
        )


def _suction(trial: Trial) -> Iterator[str]:
    """Demand-driven runs meet a demand at any pressure, which no real network does."""
    network = trial.network
    is_unlimited = network.has_demand & ~np.isfinite(trial.min_pressure_m)
    lowest_m = np.where(is_unlimited, trial.pressure_m[:, :, 0].min(axis=0), np.inf)
    if lowest_m.min() < -0.01:
        worst = int(lowest_m.argmin())
        yield (
            f"junction {network.node_ids[worst]} has {network.units.pressure(lowest_m[worst])}, so "
            "its demand would not be met; no constraint sets a minimum pressure there"
        )
