"""The least chlorine with which given mass boosters keep all junctions in range.

Under first-order decay a concentration is linear in the doses, so one run
for each booster and period gives a linear program. EPANET then confirms its answer.
"""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
from scipy import optimize, sparse

from headworks_services.serving.arrays import Floats
from headworks_services.simulation.chlorine.model import Chlorine
from headworks_services.simulation.engines.transport import Transport
from headworks_services.simulation.network.sources import MG_L, Source, dose_unit_kg_s

_DAY_S = 86_400
# A probe this many times the greatest dose makes EPANET's merging of parcels negligible.
_PROBE = 1000
_FIRST_MARGIN_KG_M3 = 2e-4 * MG_L
_CONFIRMATIONS = 6
# What a mg/L outside the range at one junction costs, in days of the greatest dose.
_PENALTY = 1e4
_MOST_CACHED_VALUES = 20_000_000

# By period: the concentrations that a kg/s brings, then the mass that it adds.
_Response = tuple[Floats, Floats]
_responses: WeakKeyDictionary[Transport, dict[tuple[str, int, float], _Response]]
_responses = WeakKeyDictionary()


class DoseProgram:
    """`others` are the sources whose strength is settled."""

    def __init__(
        self,
        chlorine: Chlorine,
        transport: Transport,
        others: dict[str, Source],
        periods: int,
        range_kg_s: tuple[float, float],
    ) -> None:
        self._chlorine, self._transport, self._others = chlorine, transport, others
        self._periods, self._range = periods, range_kg_s

    def solve(self, nodes: Sequence[str]) -> Floats:
        """Return doses by (node, period). Where none keep the range, those that come nearest."""
        chlorine, transport = self._chlorine, self._transport
        responses = [self._response(node) for node in nodes]
        gains, masses = (np.concatenate(part) for part in zip(*responses, strict=True))
        base = chlorine.residuals(transport, self._others).kg_m3
        margin, best = _FIRST_MARGIN_KG_M3, (np.inf, np.full(len(gains), self._range[0]))
        for _ in range(_CONFIRMATIONS):
            doses = self._cheapest(gains, masses, base, margin)
            boosters = dict(zip(nodes, map(self._source, np.split(doses, len(nodes))), strict=True))
            found = chlorine.residuals(transport, self._others | boosters)
            outside = found.excess_kg_m3.max(axis=0).clip(0).sum()
            is_stuck = outside > max(0.9 * best[0], 50 * margin)
            best = min(best, (outside, doses), key=lambda tried: tried[0])
            if not outside or is_stuck:
                break
            # What the linear model missed is taken as given, and the range is narrowed.
            base, margin = found.kg_m3 - np.tensordot(doses, gains, 1), 2 * margin
        return best[1].reshape(len(nodes), -1)

    def _source(self, doses_kg_s: Floats) -> Source:
        network = self._transport.network
        factors = np.repeat(doses_kg_s, max(_DAY_S // self._periods // network.pattern_step_s, 1))
        first = network.time_s("PATTERN START", 0) // network.pattern_step_s
        return Source("MASS", 1.0, np.roll(factors, first) / dose_unit_kg_s(network))

    def _response(self, node: str) -> _Response:
        known = _responses.setdefault(self._transport, {})
        key, probe = (node, self._periods, self._range[1]), _PROBE * self._range[1]
        if key not in known:
            if sum(gains.size for gains, _ in known.values()) > _MOST_CACHED_VALUES:
                known.clear()
            probes = [{node: self._source(probe * one)} for one in np.eye(self._periods)]
            idle, *runs = (self._chlorine.residuals(self._transport, one) for one in [{}, *probes])
            known[key] = (
                np.array([run.kg_m3 - idle.kg_m3 for run in runs]) / probe,
                np.array([run.series.added_kg for run in runs]) / probe,
            )
        return known[key]

    def _cheapest(self, gains: Floats, masses: Floats, base: Floats, margin: float) -> Floats:
        """The variables are shares of the greatest dose, then each junction's distance in mg/L."""
        (low, high), chlorine, junctions = self._range, self._chlorine, base.shape[1]
        effect = gains.reshape(len(gains), -1).T * high / MG_L
        effect[effect < 1e-6] = 0
        lack = (chlorine.min_kg_m3 + margin - base.ravel()) / MG_L
        room = (chlorine.max_kg_m3 - margin - base.ravel()) / MG_L
        reach = effect.sum(axis=1)
        # Only rows that a dose can affect, and that can bind, are worth stating.
        short, over = (np.flatnonzero((reach > 0) & one) for one in (lack > 0, reach > room))
        rows = np.concatenate([short, over])
        slack = sparse.eye_array(junctions, format="csr")[rows % junctions]
        stated = sparse.csr_array(np.concatenate([-effect[short], effect[over]]))
        answer = optimize.linprog(
            # A dose into still water adds nothing, and should still be no higher than it must.
            np.concatenate([masses / _DAY_S + 1e-6, np.full(junctions, _PENALTY)]),
            A_ub=sparse.hstack([stated, -slack]),
            b_ub=np.concatenate([-lack[short], room[over].clip(0)]),
            bounds=[(low / high, 1)] * len(gains) + [(0, None)] * junctions,
        )
        shares = answer.x[: len(gains)] if answer.success else np.zeros(len(gains))
        return np.asarray((shares * high).clip(low, high))
