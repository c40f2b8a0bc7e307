"""What tanks do in a recorded run: how fast they fill, and when their levels switch something."""

import numpy as np

from headworks_services.serving.arrays import Floats, Ints, Mask
from headworks_services.simulation.engines.interface import Hydraulics
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.pump_curves import segment_slopes

# EPANET ends a step at the whole second nearest to an event.
_ROUNDING_S = 1.5
_AT_LIMIT_M = 1e-4


class Storage:
    """Arrays are by (step, tank), of a run's first candidate."""

    def __init__(self, network: Network, run: Hydraulics) -> None:
        self._network, self._run = network, run
        tanks = np.arange(network.tanks.start, network.tanks.stop)[:, None]
        # By (tank, link): 1 where a link's flow fills the tank, and -1 where it drains it
        self.inlets: Floats = (network.end == tanks) * 1.0 - (network.start == tanks)
        self.level_m: Floats = run.head_m[:, network.tanks, 0] - network.elevation_m[network.tanks]
        self.area_m2 = self._areas()
        links = np.flatnonzero(self.inlets.any(axis=0))
        self.inflow_m3_s: Floats = run.flow_m3_s[:, links, 0] @ self.inlets[:, links].T
        self.is_empty: Mask = self.level_m <= network.tank_min_m + _AT_LIMIT_M
        is_full = self.level_m >= network.tank_max_m - _AT_LIMIT_M
        # The level stands still: the tank spills, or its links are closed.
        self.is_stuck: Mask = np.where(self.inflow_m3_s > 0, is_full, self.is_empty)
        self.is_stuck |= is_full & (self.inflow_m3_s == 0)
        self.inflow_m3_s[self.is_stuck] = 0
        # By step: whether it starts from given levels, and not from those of the step before.
        self.is_start: Mask = np.concatenate([[True], np.diff(run.time_s) <= 0])
        self.is_start |= not run.is_continuous
        if run.window_s is not None:
            self.is_start[1:] |= np.diff(run.window_s) != 0
        # By step: whether a link opens or closes, judged by those that can
        switched = np.r_[links, network.pumps.start : network.valves.stop]
        is_idle = run.flow_m3_s[:, switched, 0] == 0
        self.has_switch: Mask = np.concatenate([[False], (is_idle[1:] != is_idle[:-1]).any(axis=1)])
        # By step: the tank whose level sets the time at which it begins, or -1
        self.trigger = self._triggers()

    def _areas(self) -> Floats:
        network, areas = self._network, np.empty(self.level_m.shape)
        for place, tank in enumerate(network.tank_list):
            if tank.curve is None:
                areas[:, place] = tank.area_m2
            else:
                unit_m = network.units.length_m
                depths_m, volumes_m3 = (network.curves[tank.curve] * [unit_m, unit_m**3]).T
                areas[:, place] = segment_slopes(depths_m, volumes_m3, self.level_m[:, place])[0]
        return np.maximum(areas, 1e-6)

    def _triggers(self) -> Ints:
        """A control acts as its level is reached, and a rule within a rule step after that."""
        trigger = np.full(len(self.level_m), -1)
        if not self.level_m.size:
            return trigger
        tanks, marks_m = self._marks()
        rise_m_s = (self.inflow_m3_s / self.area_m2)[:-1, tanks]
        beyond_m = self.level_m[:, tanks] - marks_m
        slack_m = np.abs(rise_m_s) * _ROUNDING_S + _AT_LIMIT_M
        was_short = beyond_m[:-1] * np.sign(rise_m_s) < -slack_m
        is_reached = np.abs(beyond_m[1:]) <= slack_m
        is_passed = (beyond_m[1:] * rise_m_s > 0) & self.has_switch[1:, None]
        # A level that is just reached is the likelier cause, so it is written last.
        for is_cause in (is_passed, is_reached):
            steps, marks = np.nonzero(was_short & is_cause)
            trigger[steps + 1] = tanks[marks]
        # A step may begin for another reason a second or two before the mark is reached.
        is_brief = self._run.step_s[:-1] <= 2 * _ROUNDING_S
        early = np.flatnonzero((trigger[:-1] >= 0) & is_brief & ~self.has_switch[:-1])
        trigger[early + 1], trigger[early] = trigger[early], -1
        trigger[self.is_start] = -1
        return trigger

    def _marks(self) -> tuple[Ints, Floats]:
        """Return the tank and the level of each limit, control and clause of a rule."""
        network, unit_m = self._network, self._network.units.length_m
        places = {tank.id: place for place, tank in enumerate(network.tank_list)}
        marks = [*enumerate(network.tank_min_m), *enumerate(network.tank_max_m)]
        for control in network.controls:
            if control.is_enabled and control.node in places:
                marks.append((places[control.node], control.value * unit_m))
        for rule in network.rules:
            for clause in rule.conditions if rule.is_enabled else ():
                if clause.subject != "NODE" or clause.id not in places:
                    continue
                place = places[clause.id]
                levels_m = {
                    "LEVEL": clause.value * unit_m,
                    "PRESSURE": clause.value * network.pressure_unit_m,
                    "HEAD": clause.value * unit_m - network.tank_list[place].elevation_m,
                }
                if clause.variable in levels_m:
                    marks.append((place, levels_m[clause.variable]))
        tanks, marks_m = np.array(marks).T
        return tanks.astype(np.int64), marks_m
