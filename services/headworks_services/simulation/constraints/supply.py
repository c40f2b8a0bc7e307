"""Constraints on whether consumers get their water."""

from collections.abc import Sequence

import numpy as np

from headworks.v1 import constraints_pb2
from headworks_services.serving.arrays import Floats, Ints
from headworks_services.simulation.checks.findings import require
from headworks_services.simulation.constraints.base import Constraint
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.network.demand import demand_by_junction, full_demand_pressure_m
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.selection import select_junctions
from headworks_services.simulation.results.trial import Trial
from headworks_services.simulation.results.water_balance import (
    imbalance_words,
    made_up_m3,
    share_delivered,
)

# A consumer this little below the pressure of full demand lacks less than EPANET's rounding.
_SLACK_M = 1e-3


class Supply(Constraint):
    """Part of every run: consumers get all their demand, and no tank gives water it lacks.

    Its elements are the nodes. Demand may fall short only beside a `DemandMet` among `others`.
    """

    name = "supply"
    can_bind = False

    def __init__(self, has_period: bool, others: Sequence[Constraint]) -> None:
        self.needs = Need.SUPPLY if has_period else Need.HEADS
        self._may_fall_short = any(other.allows_shortfall for other in others)

    def excess(self, trial: Trial) -> Floats:
        network, run = trial.network, trial.run
        at_junctions = self._short_m(trial)
        made_up = made_up_m3(network, run)
        if made_up is None:
            return np.zeros((1, 1, 1)) if at_junctions is None else at_junctions
        excess = np.zeros(run.head_m.shape)
        if at_junctions is not None:
            excess[:, network.junctions] = at_junctions
        # As for a tank that stays empty: a metre of pressure, and one more for each hour.
        hours = np.einsum("s,stc->tc", run.step_s / 3600, made_up != 0)
        excess[:, network.tanks] = (made_up != 0) * (1 + hours)
        return excess

    def _short_m(self, trial: Trial) -> Floats | None:
        """Return the pressure that consumers lack for their full demand, and 1 if cut off."""
        network, run = trial.network, trial.run
        full_m = full_demand_pressure_m(network)
        cut_off = None
        if run.unserved is not None and run.unserved.any():
            cut_off = run.unserved.astype(float)
        if full_m is None:
            return cut_off
        if self._may_fall_short:
            return None
        is_drawing = demand_by_junction(network, run.time_s)[:, :, None] > 0
        short_m = is_drawing * (full_m - _SLACK_M - trial.pressure_m).clip(0)
        return np.asarray(short_m if cut_off is None else np.maximum(short_m, cut_off))

    def shortage(self, trial: Trial) -> Floats | None:
        network = trial.network
        short = np.zeros(trial.run.head_m.shape[:2])
        if (made_up := made_up_m3(network, trial.run)) is not None:
            short[:, network.tanks] = made_up[:, :, 0] > 0
        if full_demand_pressure_m(network) and (short_m := self._short_m(trial)) is not None:
            short[:, network.junctions] = short_m[:, :, 0]
        return short if short.any() else None

    def explain(self, trial: Trial, step: int, element: int) -> tuple[str, str]:
        network, run, id = trial.network, trial.run, trial.network.node_ids[element]
        if (tank := element - network.tanks.start) >= 0:
            made_up = made_up_m3(network, run)
            assert made_up is not None
            if run.window_s is not None:
                made_up = made_up[run.window_s == run.window_s[step]]
            return id, imbalance_words(network, tank, made_up[:, tank, 0])
        if run.unserved is not None and run.unserved[step, element, 0]:
            return id, f"the demand at junction {id} is cut off from every source"
        found = network.units.pressure(trial.pressure_m[step, element, 0])
        full = network.units.pressure(full_demand_pressure_m(network) or 0)
        return id, (
            f"junction {id} gets only part of its demand: it has {found}, and the file's Required "
            f"Pressure is {full}; a 'demand_met' constraint would allow that"
        )


class DemandMet(Constraint):
    """Each percent of the demand that is missing counts as a metre of pressure."""

    name = "demand_met"
    allows_shortfall = True
    needs = Need.DEMANDS | Need.DELIVERY

    def __init__(self, spec: constraints_pb2.DemandMetLimit, network: Network) -> None:
        require(spec.HasField("min"), "min", "missing")
        require(0 <= spec.min <= 1, "min", "must be from 0 to 1; write 0.95 or '95 %'")
        cause = "needs 'Demand Model PDA' in the file; otherwise EPANET meets all demand"
        require(full_demand_pressure_m(network) is not None, "", cause)
        self._min = spec.min

    def excess(self, trial: Trial) -> Floats:
        share = share_delivered(trial.variants, trial.run)
        return 100 * (self._min - share.round(6))[None, None]

    def explain(self, trial: Trial, step: int, element: int) -> tuple[str, str]:
        share = share_delivered(trial.variants, trial.run)[0]
        return "", f"{share:.1%} of the demand is met, against a limit of {self._min:.1%}"


class SupplyPathLimit(Constraint):
    """Saleh's layout infeasibility measure: the sum of missing paths."""

    name = "supply_paths"
    can_bind = False

    def __init__(self, spec: constraints_pb2.SupplyPathLimit, network: Network) -> None:
        require(spec.min in (1, 2), "min", "must be 1 (connected) or 2 (looped)")
        self.min = spec.min
        self.junctions: Ints = select_junctions(spec.nodes, network)

    def looped_junctions(self) -> Ints:
        return self.junctions if self.min > 1 else super().looped_junctions()

    def excess(self, trial: Trial) -> Floats:
        paths = trial.run.paths
        if paths is None:
            graph = trial.network.graph
            paths = graph.supply_paths(trial.network.usable_links(trial.variants.is_open))
        return np.asarray(self.min - paths[None, self.junctions].astype(float))

    def explain(self, trial: Trial, step: int, element: int) -> tuple[str, str]:
        id = trial.network.node_ids[self.junctions[element]]
        found = self.min - int(self.excess(trial)[0, element, 0])
        return id, f"junction {id} has {found} of {self.min} independent supply paths"
