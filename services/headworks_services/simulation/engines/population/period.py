"""Takes a lane from one hydraulic step to the next: tanks, patterns and simple controls."""

from headworks_services.serving.kernels import inlined, stage
from headworks_services.simulation.engines.population import records as r
from headworks_services.simulation.engines.population.records import Lanes, Record, Tables
from headworks_services.simulation.engines.population.rules import (
    apply_rules,
    give_setting,
    restart_pump,
)
from headworks_services.simulation.engines.population.series import (
    factor_now,
    interpolate,
    span,
)


@inlined
def volume_at(tables: Tables, run: Record, tank: Record, head: float) -> float:
    if tank.area == 0 or tank.series < 0:
        return float(tank.min_volume + (head - tank.min_head) * tank.area)
    level = (head - tank.ground) / run.file_length
    start, end = span(tables, run, tank.series)
    return float(interpolate(tables.numbers, start, end, level, 0) * run.file_length**3)


@inlined
def _fill_tanks(tables: Tables, run: Record, lanes: Lanes, lane: int, seconds: int) -> None:
    for number in range(run.sources):
        tank = lanes.sources[lane, number]
        if tank.area == 0 or abs(tank.inflow) <= r.NO_FLOW:
            continue
        tank.volume += tank.inflow * seconds
        # Steps are whole seconds, so within a second's flow of a limit counts as at it.
        # EPANET has the wrong sign at the lower one, so that a tank may stay a hair above it.
        is_snapped = run.snaps_empty and tank.inflow < 0
        if tank.volume + tank.inflow >= tank.max_volume:
            tank.volume = tank.max_volume
        elif tank.volume + tank.inflow * (1 if is_snapped else -1) <= tank.min_volume:
            tank.volume = tank.min_volume
        if tank.series < 0:
            tank.head = tank.min_head + (tank.volume - tank.min_volume) / tank.area
        else:
            start, end = span(tables, run, tank.series)
            level = interpolate(tables.numbers, start, end, tank.volume / run.file_length**3, 1)
            tank.head = tank.ground + level * run.file_length
        # Rounding must not leave a full tank open.
        if tank.volume == tank.max_volume or tank.volume == tank.min_volume:
            tank.head = tank.max_head if tank.volume == tank.max_volume else tank.min_head
        lanes.head[len(lanes.wanted) + number, lane] = tank.head


@inlined
def _sooner(step: int, seconds: float) -> int:
    """Return the step, or else the time to an event within it, in whole seconds."""
    return int(seconds + 0.5) if 0.5 <= seconds < step - 0.5 else step


@inlined
def _until_next_event(tables: Tables, run: Record, lanes: Lanes, lane: int) -> int:
    # EPANET leaves Pattern Start out of the time at which the pattern moves on.
    step = _sooner(run.hydraulic_step, (run.period + 1) * run.pattern_step - run.time)
    step = _sooner(step, run.next_report - run.time)
    for number in range(run.sources):
        tank = lanes.sources[lane, number]
        if tank.area > 0 and tank.inflow > r.NO_FLOW and tank.head < tank.max_head:
            step = _sooner(step, (tank.max_volume - tank.volume) / tank.inflow)
        elif tank.area > 0 and tank.inflow < -r.NO_FLOW and tank.head > tank.min_head:
            step = _sooner(step, (tank.min_volume - tank.volume) / tank.inflow)
    for number in range(run.first_control, run.first_control + run.controls):
        control = tables.controls[number]
        seconds = 0.0
        if control.trigger == r.AT_TIME:
            seconds = control.time - run.time
        elif control.trigger == r.AT_CLOCK_TIME:
            seconds = (control.time - run.time - run.clock_start) % r.DAY_S
        elif control.node >= run.junctions:
            tank = lanes.sources[lane, control.node - run.junctions]
            towards = 1 if control.trigger == r.ABOVE else -1
            if towards * tank.inflow > r.NO_FLOW and towards * (control.grade - tank.head) > 0:
                seconds = (control.volume - tank.volume) / tank.inflow
        if _sooner(step, seconds) < step:
            device = lanes.devices[lane, control.device]
            is_other = device.kind != r.PIPE and device.setting != control.setting
            if is_other or device.status != control.status:
                step = _sooner(step, seconds)
    return step


@stage
def advance(tables: Tables, run: Record, lanes: Lanes, lane: int) -> None:
    """Move the clock and the tanks on to the next step."""
    end = run.time + _until_next_event(tables, run, lanes, lane)
    while run.time < end:
        passed = end - run.time
        if run.rules:
            passed = min(passed, run.rule_step - run.time % run.rule_step)
        run.time += passed
        _fill_tanks(tables, run, lanes, lane, passed)
        if run.rules and apply_rules(tables, run, lanes, lane, passed):
            break
    if run.time >= run.next_report:
        run.next_report += run.report_step


@inlined
def _is_triggered(tables: Tables, run: Record, lanes: Lanes, lane: int, control: Record) -> bool:
    if control.trigger == r.AT_TIME:
        return bool(control.time == run.time)
    if control.trigger == r.AT_CLOCK_TIME:
        return bool(control.time == (run.time + run.clock_start) % r.DAY_S)
    if control.node < run.junctions:
        return False
    tank = lanes.sources[lane, control.node - run.junctions]
    above = volume_at(tables, run, tank, tank.head) - control.volume
    return bool((above if control.trigger == r.BELOW else -above) <= abs(tank.inflow))


@stage
def begin_step(tables: Tables, run: Record, lanes: Lanes, lane: int) -> bool:
    """Apply patterns and controls for the lane's time. Tell whether the patterns have moved on."""
    period = (run.time + run.pattern_start) // run.pattern_step
    has_moved = period != run.period
    run.period = period
    for pattern in range(len(lanes.factor) if has_moved else 0):
        own = tables.maps[run.pattern_map_at + pattern]
        lanes.factor[pattern, lane] = factor_now(tables, run, own - 1) if own else 1.0
    for number in range(run.sources):
        source = lanes.sources[lane, number]
        if source.area == 0 and source.series >= 0:
            source.head = source.ground * factor_now(tables, run, source.series)
        lanes.head[len(lanes.wanted) + number, lane] = source.head
    for number in range(run.pumps):
        pattern = lanes.devices[lane, number].pattern
        if pattern >= 0:
            give_setting(lanes, lane, number, factor_now(tables, run, pattern))
    for number in range(run.first_control, run.first_control + run.controls):
        control = tables.controls[number]
        if _is_triggered(tables, run, lanes, lane, control):
            device = lanes.devices[lane, control.device]
            seen = r.CLOSED if device.status <= r.CLOSED else r.OPEN
            if seen == r.CLOSED and control.status == r.OPEN:
                restart_pump(lanes, lane, control.device)
            is_other = device.kind != r.PIPE and device.setting != control.setting
            if is_other or seen != control.status:
                device.status = control.status
                device.setting = control.setting
    run.outcome = r.SOLVING
    run.trial = 1
    run.next_check = run.check_frequency
    lanes.totals[r.RELAXATION, lane] = 1.0
    lanes.totals[r.IS_NEW_STEP, lane] = 1.0
    return bool(has_moved)
