"""Finds the best timetable of pumps in a linear model, by annealing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from headworks_services.serving.arrays import Floats, Ints
from headworks_services.serving.kernels import inlined, kernel

Timetable = NDArray[np.int8]  # by (pump, step): 1 where it runs

_TRIES, _DRAWS = 8000, 12
# In the weighted objectives, which are about 1
_HOTTEST, _COLDEST = 0.02, 2e-4


class Model(NamedTuple):
    """Column 0 of `values` and `slopes` is the objective, and each other is a limit's excess."""

    about: Timetable  # where the slopes were measured
    values: Floats
    slopes: Floats  # by (pump, block, column): what one more step of running adds
    block: Ints  # by step
    is_known: NDArray[np.bool_]  # by (pump, block)
    # By pump. Pumps of one station do not add up, so two changes at one time are not believed.
    station: Ints
    runs_before: Ints  # by pump: 1 or 0, or -1 if the day's end comes before its start
    most_starts: int
    least_run: int  # in steps
    penalty: float  # for a unit of excess


def best_timetable(
    model: Model, start: Timetable, doubt: float, random: np.random.Generator
) -> Timetable:
    """`model.values` are those of `start`. Each step that differs from it costs `doubt`."""
    return _annealed(model, start.copy(), doubt, random.random((_TRIES, _DRAWS)))


def compile_annealing() -> None:
    table, ones = np.zeros((1, 1), np.int8), np.ones(1, np.int64)
    slopes, is_known = np.zeros((1, 1, 1)), np.ones((1, 1), bool)
    model = Model(table, np.zeros(1), slopes, 0 * ones, is_known, ones, ones, 1, 1, 1.0)
    _annealed(model, table, 0.0, np.zeros((0, _DRAWS)))


@inlined
def _is_allowed(model: Model, own: Timetable, pump: int) -> bool:
    is_daily = model.runs_before[pump] < 0
    was_on = own[-1] if is_daily else model.runs_before[pump]
    starts, began = 0, -len(own)
    if is_daily:  # the first run may have begun the evening before
        began = 0
        while began > -len(own) and own[began - 1]:
            began -= 1
    for step in range(len(own)):
        if own[step] and not was_on:
            starts, began = starts + 1, step
        elif was_on and not own[step] and step - began < model.least_run:
            return False
        was_on = own[step]
    is_cut_short = was_on and not is_daily and len(own) - began < model.least_run
    return starts <= model.most_starts and not is_cut_short


@inlined
def _stretch(own: Timetable, value: int, length: int, where: float, how: float) -> int:
    """Return where to begin a stretch of a value: mostly next to one that is there already."""
    step = int(where * len(own))
    if how < 0.25:
        return step
    way = 1 if how < 0.625 else -1
    for _ in range(len(own)):
        before = step - way
        if own[step] != value and (not 0 <= before < len(own) or own[before] == value):
            break
        step = (step + way) % len(own)
    return step if way > 0 else max(step - length + 1, 0)


@inlined
def _merit(values: Floats, penalty: float) -> float:
    beyond = 0.0
    for column in range(1, len(values)):
        beyond += max(values[column], 0.0)
    return float(values[0] + penalty * (beyond + 0.1 * (beyond > 0)))


@inlined
def _clashes(model: Model, table: Timetable, pump: int, step: int) -> int:
    """Count the other pumps of its station that differ from the measured timetable then."""
    count = 0
    for other in range(len(table)):
        if other != pump and model.station[other] == model.station[pump]:
            count += table[other, step] != model.about[other, step]
    return count


@kernel
def _annealed(model: Model, table: Timetable, doubt: float, draws: Floats) -> Timetable:
    """A try turns one stretch on or off, and mostly another the other way, to keep the balance."""
    pumps, steps = table.shape
    start, best = table.copy(), table.copy()
    values, tried = model.values.copy(), model.values.copy()
    flipped = np.empty((2 * steps, 3), np.int64)
    per_block = steps / model.slopes.shape[1]
    merit = least = _merit(values, model.penalty)
    doubted = 0.0
    for number in range(len(draws)):
        draw, count, more, is_allowed = draws[number], 0, 0.0, True
        pump, value = int(draw[0] * pumps), int(draw[1] < 0.5)
        length = int((4 * per_block) ** (draw[2] ** 2) + 0.3)
        for column in range(len(values)):
            tried[column] = values[column]
        for part in range(1 + (draw[3] < 0.8)):
            if part:
                pump, value = int(draw[4] * pumps) if draw[5] < 0.4 else pump, 1 - value
                length = max(length + int(3 * draw[6]) - 1, 1) if draw[6] < 0.7 else length
            first = _stretch(table[pump], value, length, draw[7 + 2 * part], draw[8 + 2 * part])
            for step in range(first, min(first + length, steps)):
                block = model.block[step]
                if table[pump, step] == value or not model.is_known[pump, block]:
                    continue
                table[pump, step] = value
                flipped[count, 0], flipped[count, 1], flipped[count, 2] = pump, step, value
                count += 1
                more += doubt if value != start[pump, step] else -doubt
                clash = 0.1 * model.penalty / per_block * _clashes(model, table, pump, step)
                more += clash if value != model.about[pump, step] else -clash
        for at in range(count):
            if at == count - 1 or flipped[at, 0] != flipped[at + 1, 0]:
                is_allowed &= _is_allowed(model, table[flipped[at, 0]], flipped[at, 0])
        if is_allowed and count:
            for at in range(count):
                pump, step, sign = flipped[at, 0], flipped[at, 1], 2.0 * flipped[at, 2] - 1
                slopes = model.slopes[pump, model.block[step]]
                for column in range(len(values)):
                    tried[column] += sign * slopes[column]
            new = _merit(tried, model.penalty) + doubted + more
            heat = _HOTTEST * (_COLDEST / _HOTTEST) ** (number / len(draws))
            if new < merit - heat * np.log(draw[11]):
                values, tried = tried, values
                merit, doubted, count = new, doubted + more, 0
                if merit < least:
                    least, best = merit, table.copy()
        for at in range(count):
            table[flipped[at, 0], flipped[at, 1]] ^= 1
    return best
