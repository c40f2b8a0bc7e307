"""Chooses the tank levels at which controls switch pumps and valves, and the numbers in rules."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from headworks.v1 import pumps_pb2
from headworks.v1.design_pb2 import Change
from headworks.v1.simulation_pb2 import Gene
from headworks_services.serving.arrays import Floats
from headworks_services.simulation.checks.findings import require
from headworks_services.simulation.checks.numbers import limits
from headworks_services.simulation.decisions.base import Claims, Decision, Hint, Strain
from headworks_services.simulation.decisions.pump_schedule import SchedulePump
from headworks_services.simulation.decisions.rule_numbers import (
    RuleNumbers,
    level_grid_m,
    level_m,
    links_of,
)
from headworks_services.simulation.edits.base import Edit
from headworks_services.simulation.edits.logic import is_switch
from headworks_services.simulation.edits.patch import Patch
from headworks_services.simulation.edits.triggers import SetTriggersByPeriod, Switch
from headworks_services.simulation.network.elements import Action, Rule
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.selection import indices_of
from headworks_services.simulation.network.tariff_bands import Band, bands_of

_SIDES = ("BELOW", "ABOVE")
# How far the two levels of a tank that runs short may rise, as shares of its range. The least
# change may do for one that only ends too low, since it shifts every later switch.
_RAISING = [(0.04, 0), (0, 0.04), (0.04, 0.04), (0.09, 0), (0, 0.09), (0.15, 0), (0.3, 0), (0.5, 0)]
# How far the lower and the upper levels of a stale tank may move, as shares of its range.
_FRESHENING = [(low / 10, high / 10) for low in (-4, -3, -2, -1) for high in (-3, -2, -1, 0, 1)] + [
    (0.9, 0.9)
]


@dataclass(frozen=True)
class SetTriggers(Edit):
    link: str
    tank: str
    below_m: float
    above_m: float

    def write(self, patch: Patch) -> None:
        levels_m = dict(zip(_SIDES, (self.below_m, self.above_m), strict=True))
        unit_m = patch.base.units.length_m
        patch.set_controls(
            control._replace(value=levels_m[control.trigger] / unit_m)
            if is_switch(control, self.link, self.tank)
            else control
            for control in patch.controls
        )

    def describe(self, network: Network) -> Change:
        below, above = map(network.units.length, (self.below_m, self.above_m))
        return Change(
            action="set_triggers",
            id=self.link,
            description=f"switch {self.link} when tank {self.tank} is below {below} "
            f"or above {above}",
            quantities={"below_m": self.below_m, "above_m": self.above_m},
        )


class TriggerLevels(Decision):
    """Two genes for each switch in each band of its tariff, then those of the rules.

    The lower level of a pair is the one for a falling tank.
    """

    name = "trigger_levels"
    stage = 2

    def __init__(self, spec: pumps_pb2.TriggerLevels, network: Network, claims: Claims) -> None:
        steps = spec.steps if spec.HasField("steps") else 20
        require(2 <= steps <= 250, "steps", "must be from 2 to 250")
        self._is_by_period = spec.by_tariff_period
        self._filed, rules = _chosen(spec, network)
        claims.take("moves the triggers of", self._filed, "links")
        claims.take("tunes rule", [rule.id for rule in rules], "rules")
        self._bands = {id: bands_of(network, id) for id in self._filed if spec.by_tariff_period}
        cause = "none of the links that a pair of levels switches has a price that changes"
        has_bands = any(len(bands) > 1 for bands in self._bands.values())
        require(has_bands or not spec.by_tariff_period, "by_tariff_period", cause)
        self.genes, self.nodes = [], []
        # For each pair of genes: its link, and the levels on offer
        self._links: list[str] = []
        self._levels_m: list[Floats] = []
        for id, switch in self._filed.items():
            grid_m = level_grid_m(network, switch.tank, steps)
            levels_m = np.unique(np.round([*grid_m, switch.below_m, switch.above_m], 9))
            bands = self._bands.get(id, [])
            for band in [f" at price {number + 1}" for number in range(len(bands))] or [""]:
                self._links.append(id)
                self._levels_m.append(levels_m)
                for number in (1, 2):
                    name = f"{id} level {number}{band}"
                    self.genes.append(
                        Gene(name=name, kind=Gene.KIND_ORDERED, upper=len(levels_m) - 1)
                    )
                    self.nodes.append((network.node_index[switch.tank],))
        self._first_of_rules = len(self.genes)
        self._rules = _rule_numbers(spec, network, rules, steps)
        self.genes += self._rules.genes
        self.nodes += self._rules.nodes
        self.has_settings = spec.HasField("speed")
        require(self.genes, "", "the rules have no tank level or time to move")

    def _nearest(self, pairs_m: Sequence[tuple[float, float]]) -> list[float]:
        offers = zip(self._levels_m, pairs_m, strict=True)
        return [float(np.abs(all_m - own_m).argmin()) for all_m, pair in offers for own_m in pair]

    def start(self, generosity: float | None) -> Floats:
        genes = self._nearest([_levels_m(self._filed[id]) for id in self._links])
        for pair, id in enumerate(self._links if generosity else ()):
            assert generosity is not None
            shares = (0.4 + 0.4 * generosity, 0.95)
            if len(self._bands.get(id, ())) > 1:
                # Fill up while energy is cheapest, and draw the tank down at any other price.
                is_cheapest = pair == self._links.index(id)
                low = 0.1 + 0.5 * generosity
                shares = (0.85, 0.95) if is_cheapest else (low, low + 0.1)
            last = len(self._levels_m[pair]) - 1
            genes[2 * pair : 2 * pair + 2] = [round(share * last) for share in shares]
        return np.concatenate([genes, self._rules.start(generosity)])

    def edits(self, genes: Floats, earlier: Sequence[Edit]) -> list[Edit]:
        scheduled = {edit.pump for edit in earlier if isinstance(edit, SchedulePump)}
        chosen_m = defaultdict(list)
        pairs = np.sort(genes[: self._first_of_rules].astype(int).reshape(-1, 2)).tolist()
        for id, all_m, (low, high) in zip(self._links, self._levels_m, pairs, strict=True):
            low = min(low, max(high - 1, 0))
            chosen_m[id].append((float(all_m[low]), float(all_m[max(high, low + 1)])))
        edits: list[Edit] = []
        for id, pairs_m in chosen_m.items():
            filed = self._filed[id]
            low_m, high_m = _levels_m(filed)
            is_kept = all(abs(a - low_m) <= 1e-8 and abs(b - high_m) <= 1e-8 for a, b in pairs_m)
            if id in scheduled or is_kept:
                continue
            if len(set(pairs_m)) == 1 and not filed.rules:
                edits.append(SetTriggers(id, filed.tank, *pairs_m[0]))
            else:
                edits.append(SetTriggersByPeriod(id, filed, tuple(self._bands[id]), tuple(pairs_m)))
        return edits + self._rules.edits(genes[self._first_of_rules :], scheduled)

    def read(self, theirs: Network) -> Floats:
        found = switches_of(theirs, with_rules=self._is_by_period)
        pairs_m = []
        for id, filed in self._filed.items():
            usual_m = _levels_m(found.get(id, filed))
            bands = self._bands.get(id, [])
            pairs_m += [_levels_in(theirs, id, band) or usual_m for band in bands] or [usual_m]
        return np.concatenate([self._nearest(pairs_m), self._rules.read(theirs)])

    def switched(self, genes: Floats, bands: Mapping[str, tuple[float, float]]) -> Floats:
        genes = genes.copy()
        for pair, id in enumerate(self._links):
            if id in bands and self._filed[id].when_below.status == "OPEN":
                last = self.genes[2 * pair].upper
                genes[2 * pair : 2 * pair + 2] = [round(share * last) for share in bands[id]]
        return genes

    def hints(self, genes: Floats, strain: Strain) -> list[Hint]:
        """A tank that runs short is refilled sooner."""
        if not strain.is_failing:
            return [
                hint for tank in strain.tanks.items() for hint in self._freshening(genes, *tank)
            ]
        hints = []
        for place, id in enumerate(self._links):
            weight = strain.tanks.get(self._filed[id].tank, 0) + strain.pumps.get(id, 0) / 4
            low, high = sorted(genes[2 * place : 2 * place + 2])
            last = self.genes[2 * place].upper
            for rises in _RAISING if weight else ():
                more_low, more_high = (math.ceil(share * last) for share in rises)
                raised = min(low + more_low, last - 1)
                above = (
                    high + more_high if more_high else max(high, raised + 1 + 2 * (more_low > 2))
                )
                values = {2 * place: raised, 2 * place + 1: min(above, last)}
                hints.append(Hint(values, weight / len(_RAISING)))
        return hints

    def _freshening(self, genes: Floats, tank: str, weight: float) -> list[Hint]:
        """A tank that gives stale water is drawn down further, or else kept nearly full."""
        places = [place for place, id in enumerate(self._links) if self._filed[id].tank == tank]
        hints = []
        for low, high in _FRESHENING if places else ():
            values: dict[int, float] = {}
            for place in places:
                pair = np.sort(genes[2 * place : 2 * place + 2])
                moved = pair + np.array([low, high]) * self.genes[2 * place].upper
                values |= {2 * place: moved[0], 2 * place + 1: moved[1]}
            hints.append(Hint(values, weight))
        return hints


def _levels_m(switch: Switch) -> tuple[float, float]:
    return switch.below_m, switch.above_m


def _chosen(
    spec: pumps_pb2.TriggerLevels, network: Network
) -> tuple[dict[str, Switch], list[Rule]]:
    """Return the switches and the rules that a message asks for."""
    indices_of(spec.links, network.link_ids, "link", "links[{}]")
    found = switches_of(network, with_rules=spec.by_tariff_period)
    enabled = [rule for rule in network.rules if rule.is_enabled]
    needed = "one control for a tank falling below a level and one for it rising above another"
    for place, id in enumerate(spec.links):
        is_ruled = any(id in links_of(rule) for rule in enabled)
        cause = f"{id} does not have {needed} in [CONTROLS], and no rule acts on it"
        require(id in found or is_ruled, f"links[{place}]", cause)
    require(found or enabled, "", f"no link has {needed} in [CONTROLS], and there are no rules")
    ids = [rule.id for rule in enabled]
    is_all = list(spec.rules) == ["all"] and "all" not in ids
    if spec.rules and not is_all:
        indices_of(spec.rules, ids, "rule", "rules[{}]")
        rules = [rule for rule in enabled if rule.id in spec.rules]
    elif spec.links and not is_all:
        rules = [rule for rule in enabled if links_of(rule) & (set(spec.links) - set(found))]
    else:
        has_controls = any(not switch.rules for switch in found.values())
        rules = enabled if is_all or not has_controls else []
    switches = {id: found[id] for id in spec.links or found if id in found}
    replaced = {id for switch in switches.values() for id in switch.rules}
    return switches, [rule for rule in rules if rule.id not in replaced]


def _rule_numbers(
    spec: pumps_pb2.TriggerLevels, network: Network, rules: list[Rule], steps: int
) -> RuleNumbers:
    shift_s = spec.time_shift_s if spec.HasField("time_shift_s") else 2 * 3600
    require(0 <= shift_s <= 86_400, "time_shift_s", "must be from 0 to a day")
    require(rules or not spec.HasField("time_shift_s"), "time_shift_s", "no rule is being tuned")
    speeds = limits(spec, "speed", 0.01) if spec.HasField("speed") else None
    numbers = RuleNumbers(network, rules, steps, shift_s, speeds)
    has_speeds = any(gene.kind == Gene.KIND_CONTINUOUS for gene in numbers.genes)
    require(has_speeds or not speeds, "speed", "none of the rules being tuned sets a pump's speed")
    return numbers


class _Trigger(NamedTuple):
    is_above: bool
    tank: str
    level_m: float
    action: Action
    rule: str | None


def switches_of(network: Network, with_rules: bool) -> dict[str, Switch]:
    """Return the links that one pair of controls, or of rules as plain, switches by a tank."""
    tanks = set(network.node_ids[network.tanks])
    found = defaultdict(list)
    for control in network.controls:
        if control.is_enabled and control.node is not None and control.node in tanks:
            own_m = control.value * network.units.length_m
            trigger = _Trigger(
                control.trigger == "ABOVE", control.node, own_m, control.action, None
            )
            found[control.action.link].append(trigger)
    for rule in network.rules if with_rules else ():
        first, *others = rule.conditions
        is_plain = len(rule.then) == 1 and not (others or rule.otherwise or rule.priority)
        if rule.is_enabled and is_plain and (rule_m := level_m(network, first)) is not None:
            trigger = _Trigger(
                first.relation[0] == ">", str(first.id), rule_m, rule.then[0], rule.id
            )
            found[trigger.action.link].append(trigger)
    switches = {}
    for id, triggers in found.items():
        if len(triggers) != 2:
            continue
        below, above = sorted(triggers, key=lambda one: one.is_above)
        is_pair = below.is_above < above.is_above and below.tank == above.tank
        if is_pair and below.level_m < above.level_m:
            rules = tuple(one.rule for one in triggers if one.rule)
            levels_m = (below.level_m, above.level_m)
            switches[id] = Switch(below.tank, *levels_m, below.action, above.action, rules)
    return switches


def _levels_in(theirs: Network, link: str, band: Band) -> tuple[float, float] | None:
    """Return the levels that rules like those of SetTriggersByPeriod give a link in a band."""
    found = {}
    for rule in theirs.rules:
        first, last = rule.conditions[0], rule.conditions[-1]
        is_then = first.subject == "SYSTEM" and abs(first.value - band.spans_s[0][0]) < 2
        if is_then and link in links_of(rule) and (own_m := level_m(theirs, last)) is not None:
            found[last.relation[0]] = own_m
    return (found["<"], found[">"]) if len(found) == 2 else None
