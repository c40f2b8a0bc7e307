"""Picks the limits that matter in a candidate's runs, and differentiates them by every link."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from headworks_services.serving.arrays import Floats, Ints, Mask
from headworks_services.simulation.constraints.base import Constraint, Gauge
from headworks_services.simulation.engines.sensitivities.period import Sensitivities, sensitivities
from headworks_services.simulation.engines.sensitivities.storage import Storage
from headworks_services.simulation.engines.sensitivities.totals import Total
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.problem.problem import Problem
from headworks_services.simulation.results.trial import Trial

_MOST_SPANS = 24
# For each limit in each run: the worst places, and others at random
_WORST, _OTHERS = 24, 12
# Of a run in many windows, as one for each hydrant
_MOST_WINDOWS = 400
# Of the scenarios' runs, only so many of the tightest are differentiated, besides those that fail.
_MOST_HOLDING = 12
# A tank that stays empty for longer is asked to last only this much longer, for now.
_MOST_EMPTY_S = 3 * 3600


class Rows(NamedTuple):
    """Excesses of one run, each with the head or flow on which it depends."""

    excess: Floats
    steps: Ints
    places: Ints
    slopes: Floats
    flow_power: Floats  # these two are as in Gauge
    conveyance_power: Floats
    # No constraint forbids an empty tank here, but the pressures that follow it seldom hold.
    is_precaution: Mask

    @classmethod
    def of(cls, excess: Floats, steps: Ints, gauge: Gauge, is_precaution: bool = False) -> "Rows":
        return cls(*np.broadcast_arrays(excess, steps, *gauge, is_precaution))

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class Differentiated(NamedTuple):
    """A run's rows, with the derivative of each excess by (link, row)."""

    trial: Trial
    rows: Rows
    by_link: Floats
    leverage: Floats


class Watch:
    """The places whose limits have failed before, and so must not be lost sight of."""

    def __init__(self) -> None:
        self._failed: dict[Constraint, set[int]] = {}

    def of(self, constraint: Constraint) -> set[int]:
        return self._failed.setdefault(constraint, set())


def differentiate(
    problem: Problem,
    normal: Trial,
    changed: Ints,
    totals: Sequence[Total],
    watch: Watch,
    random: np.random.Generator,
) -> tuple[list[Differentiated], Floats]:
    """Return the normal run and the scenarios that matter, and the totals by (link, total).

    `changed` lists the pipes that could be made smaller, near which limits are watched too.
    """
    rows = _rows(normal, problem.constraints, changed, watch, random)
    cases = [
        (case, _rows(case, constraints, changed, watch, random))
        for case, constraints in _cases(problem, normal)
    ]
    cases = [(case, own) for case, own in cases if len(own.excess)]
    cases.sort(key=lambda pair: -pair[1].excess.max())
    failing = sum(case.infeasibility[0] > 0 for case, _ in cases)
    cases = cases[: failing + _MOST_HOLDING]
    # A window starts from the levels of the normal run, so those are read as well.
    starts = [_start_steps(normal, case, own) for case, own in cases]
    tanks = np.arange(normal.network.tanks.start, normal.network.tanks.stop)
    wanted = [(steps * len(tanks) + np.arange(len(tanks))).ravel() for steps in starts]
    levels = np.unique(np.concatenate([tanks[:0], *wanted]))
    level_steps, level_tanks = np.divmod(levels, max(len(tanks), 1))
    moving = random.random() < 0.8
    found = slopes_of(
        normal,
        np.r_[rows.steps, level_steps],
        np.r_[rows.places, tanks[level_tanks]],
        totals,
        moving,
    )
    own, by_level, of_totals = np.split(found.by_link, np.cumsum([len(rows.steps), len(levels)]))
    runs = [Differentiated(normal, rows, own.T * rows.slopes, found.leverage)]
    for (case, rows), places in zip(cases, wanted, strict=True):
        found = slopes_of(case, rows.steps, rows.places, (), moving)
        if len(places):
            at = levels.searchsorted(places).reshape(len(rows.steps), -1)
            carried = np.zeros((len(rows.steps), len(levels)))
            np.put_along_axis(carried, at, found.by_start_level, axis=1)
            pipes = normal.network.pipes
            found.by_link[:, pipes] += carried @ by_level[:, pipes]
        runs.append(Differentiated(case, rows, found.by_link.T * rows.slopes, found.leverage))
    return runs, of_totals.T


def slopes_of(
    trial: Trial, steps: Ints, places: Ints, totals: Sequence[Total], moving_switches: bool
) -> Sensitivities:
    """Return a trial's sensitivities, as coarse in time as a choice of pipes allows."""
    return sensitivities(
        trial.variants,
        trial.run,
        steps,
        places,
        totals,
        most_spans=_MOST_SPANS,
        moving_switches=moving_switches,
    )


def _cases(problem: Problem, normal: Trial) -> Iterator[tuple[Trial, Sequence[Constraint]]]:
    for scenario in problem.limited:
        for case in normal.scenarios.get(scenario.label, []):
            if not case.run.failures:
                yield case, scenario.constraints


def _start_steps(normal: Trial, case: Trial, rows: Rows) -> Ints:
    """Return by (row, tank) the step of the normal run from which the row's window has a level."""
    normal_m, run = normal.run.head_m[:, normal.network.tanks, 0], case.run
    has_windows = run.window_s is not None or not run.is_continuous
    if not (has_windows and normal.run.is_continuous and len(normal_m) > 1):
        return np.empty((0, normal_m.shape[1]), np.int64)
    starts = np.flatnonzero(Storage(case.network, run).is_start)
    firsts = starts[starts.searchsorted(rows.steps, side="right") - 1]
    start_m = run.head_m[firsts, case.network.tanks, 0]
    # The nearest level, and of equal ones the nearest in time
    hours = np.abs(normal.run.time_s[:, None] - run.time_s[firsts]) / 3600
    return np.asarray(
        (np.abs(normal_m[:, None] - start_m) + 1e-3 * hours[:, :, None]).argmin(axis=0)
    )


def _rows(
    trial: Trial,
    constraints: Sequence[Constraint],
    changed: Ints,
    watch: Watch,
    random: np.random.Generator,
) -> Rows:
    network, storage = trial.network, Storage(trial.network, trial.run)
    is_near = np.zeros(len(network.node_ids) + len(network.link_ids), bool)
    is_near[np.r_[network.start[changed], network.end[changed]]] = True
    is_near[len(network.node_ids) + changed] = True
    parts = [_empty_tanks(trial, storage)]
    for constraint in constraints:
        if type(constraint).gauge is Constraint.gauge:
            continue
        excess = np.fmax(constraint.excess(trial)[:, :, 0], -np.inf)
        steps, elements = _chosen(trial, constraint, excess, is_near, watch.of(constraint), random)
        if storage.is_start.sum() > 1:
            more = _worst_of_windows(excess, np.flatnonzero(storage.is_start))
            if trial.fires is not None and excess.shape[1] == network.junction_count:
                own = _at_hydrants(trial.fires.junctions, excess, more[0], is_near)
                more = np.hstack([more, own])
            pairs = np.unique(np.hstack([[steps, elements], more]), axis=1)
            steps, elements = pairs[0], pairs[1]
        if len(steps) and (gauge := constraint.gauge(trial, steps, elements)):
            parts.append(Rows.of(excess[steps, elements], steps, gauge))
    return Rows.joined(parts)


def _chosen(
    trial: Trial,
    constraint: Constraint,
    excess: Floats,
    is_near: Mask,
    failed: set[int],
    random: np.random.Generator,
) -> tuple[Ints, Ints]:
    """Return steps and elements. Neighbours fail together, so the worst of each stands for all."""
    worst = excess.max(axis=0, initial=-np.inf)
    limited = np.flatnonzero(worst > -np.inf)
    limited = limited[np.argsort(-worst[limited], kind="stable")]
    when = excess.argmax(axis=0)
    gauge = constraint.gauge(trial, when[limited], limited)
    assert gauge is not None
    is_peak = _peaks(trial.network, gauge.places, worst[limited])
    peaks = limited[is_peak]
    broken = peaks[worst[peaks] > 0]
    others = limited[~is_peak][: 8 * _OTHERS]
    elements = np.concatenate([
        peaks[: _MOST_WINDOWS if gauge.flow_power else _WORST][: len(broken) + _WORST],
        random.permutation(broken)[:_WORST],
        random.permutation(others)[:_OTHERS],
        limited[is_near[gauge.places] & (is_peak | (random.random(len(limited)) < 0.5))][:_WORST],
        limited[np.isin(limited, list(failed))][:_WORST],
    ])  # fmt: skip
    if len(limited) and is_near.any():
        # However much it has to spare, the end of a branch may hang on a pipe further up.
        ends = _worst_downstream(trial, when[limited[0]], gauge.places)[is_near]
        behind = limited[np.unique(ends[ends < len(limited)])]
        elements = np.r_[elements, behind[~np.isin(behind, elements)][:_WORST]]
    elements = np.unique(elements)
    failed.update(broken[:_OTHERS].tolist())
    # A place may be nearly as tight at another time of the day, for another reason.
    again = peaks[: _OTHERS // 2]
    is_far = np.abs(np.arange(len(excess))[:, None] - when[again]) > len(excess) // 8
    later = np.where(is_far, excess[:, again], -np.inf)
    has_second = later.max(axis=0, initial=-np.inf) > -np.inf
    steps = np.concatenate([when[elements], later.argmax(axis=0)[has_second]])
    return steps, np.concatenate([elements, again[has_second]])


def _peaks(network: Network, places: Ints, worst: Floats) -> Mask:
    """Tell which places are no better off than the junctions next to them."""
    by_place = np.full(len(network.node_ids) + len(network.link_ids), -np.inf)
    by_place[places] = worst
    start, end = network.start[network.pipes], network.end[network.pipes]
    around = by_place.copy()
    np.maximum.at(around, start, by_place[end])
    np.maximum.at(around, end, by_place[start])
    return np.asarray((worst >= around[places]) | (places >= network.junction_count))


def _worst_downstream(trial: Trial, step: int, places: Ints) -> Ints:
    """Return by place the first of `places` that its pipes feed in a step, or else their number."""
    network, head_m = trial.network, trial.run.head_m[step, :, 0]
    first = np.full(len(network.node_ids) + len(network.link_ids), len(places))
    is_junction = places < network.junction_count
    first[places[is_junction]] = np.flatnonzero(is_junction)
    start, end = network.start[network.pipes], network.end[network.pipes]
    lower = np.where(head_m[start] < head_m[end], start, end)
    found = first.tolist()
    pairs = np.column_stack([start + end - lower, lower])[np.argsort(head_m[lower], kind="stable")]
    for upper, fed in pairs[pairs.max(axis=1) < network.junction_count].tolist():
        found[upper] = min(found[upper], found[fed])
    return np.array(found)


def _worst_of_windows(excess: Floats, firsts: Ints) -> Ints:
    """Return the step and the element of the worst excess in each of the tightest windows."""
    elements, by_step = excess.argmax(axis=1), excess.max(axis=1)
    window = np.searchsorted(firsts, np.arange(len(excess)), side="right")
    order = np.lexsort((-by_step, window))[firsts]
    steps = order[np.argsort(-by_step[order], kind="stable")[:_MOST_WINDOWS]]
    steps = steps[by_step[steps] > -np.inf]
    return np.array([steps, elements[steps]])


def _at_hydrants(hydrants: Ints, excess: Floats, tightest: Ints, is_near: Mask) -> Ints:
    """Return steps and elements: the tightest fires and those beside works, each at its hydrant.

    Once its own pipe is wide, a fire is limited by some high ground far away. Without this row,
    nothing would say why that pipe must stay.
    """
    steps = np.union1d(tightest, np.flatnonzero(is_near[hydrants])[:_MOST_WINDOWS])
    steps = steps[excess[steps, hydrants[steps]] > -np.inf]
    return np.array([steps, hydrants[steps]])


def _empty_tanks(trial: Trial, storage: Storage) -> Rows:
    """Return a row for each tank that falls: how far below its minimum it would go, in metres."""
    network, step_s = trial.network, trial.run.step_s
    tanks = np.arange(len(network.tank_list))
    is_emptied = storage.is_empty[1:] & ~storage.is_empty[:-1] & ~storage.is_start[1:, None]
    steps = storage.level_m.argmin(axis=0)
    excess = network.tank_min_m - storage.level_m[steps, tanks]
    for tank in np.flatnonzero(is_emptied.any(axis=0)):
        # Once it is empty its level answers to nothing, so the step before that is read.
        steps[tank] = step = is_emptied[:, tank].argmax()
        empty_s = min(step_s[step:] @ storage.is_empty[step:, tank], _MOST_EMPTY_S)
        excess[tank] = -storage.inflow_m3_s[step, tank] / storage.area_m2[step, tank] * empty_s
    falls = ~storage.is_start[steps] & ~storage.is_empty[steps, tanks]
    gauge = Gauge(network.tanks.start + tanks[falls], np.full(falls.sum(), -1.0))
    return Rows.of(excess[falls], steps[falls], gauge, is_precaution=True)
