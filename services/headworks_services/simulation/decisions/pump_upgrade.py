"""Chooses which pumps to replace, and which to add beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from headworks.v1 import pumps_pb2
from headworks.v1.design_pb2 import Change
from headworks.v1.simulation_pb2 import Gene
from headworks_services.serving.arrays import Floats
from headworks_services.simulation.checks.findings import require, within
from headworks_services.simulation.checks.numbers import check_length, given, positive
from headworks_services.simulation.decisions.added_pumps import AddedOperation
from headworks_services.simulation.decisions.base import Claims, Decision, Hint, Strain
from headworks_services.simulation.edits import controls, energy
from headworks_services.simulation.edits.base import Edit
from headworks_services.simulation.edits.patch import Patch
from headworks_services.simulation.network import pump_curves
from headworks_services.simulation.network.elements import Pump
from headworks_services.simulation.network.energy import best_efficiency
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.selection import select_pumps


class Model(NamedTuple):
    name: str
    curve: pump_curves.Curve
    efficiency: float | None
    power_w: float
    cost: float


class Place(NamedTuple):
    """Where a new pump may stand."""

    beside: str  # the existing pump
    id: str  # the new one's, which is the same if it replaces that
    models: list[Model]  # those that suit


@dataclass(frozen=True)
class InstallPump(Edit):
    """Puts a pump in the place of an existing one or, with an ID of its own, beside it."""

    existing: str
    id: str
    model: Model
    asset = "pumps"

    def write(self, patch: Patch) -> None:
        units = patch.base.units
        curve = patch.new_curve_id(self.id, "-head")
        patch.set_curve(curve, np.array(self.model.curve) / (units.flow_m3_s, units.length_m))
        # It starts, and pays for its energy, as the existing pump does.
        pump = patch.pump(self.existing)._replace(id=self.id, curve=curve, power_w=0.0)
        if self.id == self.existing:
            patch.update(pump)
        else:
            patch.add_link(pump, *patch.ends(self.existing))
            controls.copy_controls(patch, self.existing, self.id)
        energy.set_efficiency(patch, self.id, self.model.efficiency)

    def describe(self, network: Network) -> Change:
        model, is_added = f"model {self.model.name}", self.id != self.existing
        return Change(
            action="add_pump" if is_added else "replace_pump",
            id=self.id,
            description=f"add {model} beside pump {self.existing}"
            if is_added
            else f"replace pump {self.id} with {model}",
            quantities={"power_w": self.model.power_w},
        )


class PumpUpgrade(Decision):
    """A gene for each place that a pump may take: 0 is none, and the models go by their power.

    With `own_controls`, the genes that operate each added pump follow.
    """

    name = "pump_upgrade"
    stage = 3

    def __init__(self, spec: pumps_pb2.PumpUpgrade, network: Network, claims: Claims) -> None:
        self._network, pumps = network, select_pumps(spec.pumps, network)
        require(spec.replace or spec.add, "", "set replace, add or both")
        check_length(spec.models, "models")
        models = []
        for place, offer in enumerate(spec.models):
            with within(f"models[{place}]"):
                models.append(_model(offer, str(place + 1), network))
        models.sort(key=lambda model: model.power_w)
        names = Patch(network)
        self.places: list[Place] = []
        for pump in pumps:
            least_m = pump_curves.shutoff_head_m(pump_curves.head_curve(network, pump)) / 2
            suiting = [one for one in models if pump_curves.shutoff_head_m(one.curve) >= least_m]
            added = names.new_link_id(pump, "-added")
            names.add_link(Pump(added, None), *network.ends(pump))
            self.places += [
                Place(pump, id, suiting) for id in [pump] * spec.replace + [added] * spec.add
            ]
        claims.take("chooses pump", [id for _, id, _ in self.places], "pumps")
        self.genes = [
            Gene(
                name=f"pump {id} model",
                kind=Gene.KIND_CATEGORICAL,
                upper=len(suiting),
                costs=[0, *(model.cost for model in suiting)],
                optional=True,
            )
            for _, id, suiting in self.places
        ]
        self.nodes = [(int(network.start[network.link_index[p]]),) for p, _, _ in self.places]
        require(spec.add or not spec.own_controls, "own_controls", "applies only with 'add'")
        has_period = network.duration_s or not spec.own_controls
        require(has_period, "own_controls", "needs a period, but the Duration is 0")
        self._operations: list[AddedOperation] = []
        for gene, (pump, id, _) in enumerate(self.places):
            if spec.own_controls and id != pump:
                operation = AddedOperation(network, pump, id, gene, len(self.genes))
                self._operations.append(operation)
                self.genes += operation.genes
                self.nodes += [self.nodes[gene]] * len(operation.genes)

    def start(self, generosity: float | None) -> Floats:
        operated = [value for operation in self._operations for value in operation.start]
        return np.concatenate([np.zeros(len(self.places)), operated])

    def edits(self, genes: Floats, earlier: Sequence[Edit]) -> list[Edit]:
        installed: list[Edit] = [
            InstallPump(pump, id, suiting[value - 1], cost=suiting[value - 1].cost)
            for (pump, id, suiting), value in zip(self.places, map(int, genes), strict=False)
            if value
        ]
        return installed + [edit for one in self._operations for edit in one.edits(genes)]

    def switched(self, genes: Floats, bands: Mapping[str, tuple[float, float]]) -> Floats:
        genes = genes.copy()
        for operation in self._operations:
            if self.places[operation.model].beside in bands:
                genes[operation.own] = operation.start
        return genes

    def read(self, theirs: Network) -> Floats:
        network, genes = self._network, self.start(None)
        named = {*network.link_ids, *(id for _, id, _ in self.places)}
        added = {id: theirs.ends(id) for id in theirs.link_ids[theirs.pumps] if id not in named}
        for gene, (pump, id, suiting) in enumerate(self.places):
            ends = network.ends(pump)
            found = id
            if id != pump and id not in theirs.link_index:
                if not (found := next((name for name, own in added.items() if own == ends), "")):
                    continue
                del added[found]
            require(found in theirs.link_ids[theirs.pumps], "", f"it has no pump {found}")
            curve, efficiency = (
                pump_curves.head_curve(theirs, found),
                best_efficiency(theirs, found),
            )
            same_efficiency = np.isclose(efficiency, best_efficiency(network, pump))
            if (
                id == pump
                and same_efficiency
                and _alike(curve, pump_curves.head_curve(network, pump))
            ):
                continue
            fitting = [value for value, one in enumerate(suiting, 1) if _alike(curve, one.curve)]
            require(fitting, "", f"the curve of pump {found} is none of those on offer")
            genes[gene] = fitting[0]
        return genes

    def hints(self, genes: Floats, strain: Strain) -> list[Hint]:
        """A pump that falls short, or works hard, gets a model that lifts about as high.

        One that hardly runs is left as filed.
        """
        hints = []
        for gene, (pump, id, suiting) in enumerate(self.places):
            if id in strain.idle and genes[gene]:
                hints.append(Hint({gene: 0}, 1))
            weight = strain.pumps.get(pump, 0) * (not strain.in_power_cut)
            own_m = pump_curves.shutoff_head_m(pump_curves.head_curve(self._network, pump))
            for value, model in enumerate(suiting if weight else [], 1):
                ratio = pump_curves.shutoff_head_m(model.curve) / own_m if own_m else 1
                is_apt = id == pump or strain.is_failing
                if is_apt and 0.95 < ratio < 1.3 and value != genes[gene]:
                    hints.append(Hint({gene: value}, weight / 4))
        return hints


def _alike(one: pump_curves.Curve, other: pump_curves.Curve) -> bool:
    return len(one) == len(other) and np.allclose(one, other, rtol=1e-3)


def _model(offer: pumps_pb2.PumpOffer, number: str, network: Network) -> Model:
    require(offer.curve, "curve", "missing")
    curve = [
        (given(point, "flow_m3_s", f"curve[{n}]."), given(point, "head_m", f"curve[{n}]."))
        for n, point in enumerate(offer.curve)
    ]
    flows, heads = np.array(curve).T
    falls = (np.diff(flows) > 0).all() and (np.diff(heads) < 0).all()
    require(falls and flows[-1] and heads[0], "curve", "the head must fall as the flow rises")
    efficiency = offer.efficiency if offer.HasField("efficiency") else None
    require(
        efficiency is None or 0.01 <= efficiency <= 1, "efficiency", "must be from 1 % to 100 %"
    )
    power_w = (
        positive(offer, "power_w")
        if offer.HasField("power_w")
        else pump_curves.greatest_power_w(curve, efficiency or best_efficiency(network, None))
    )
    return Model(offer.name or number, tuple(curve), efficiency, power_w, given(offer, "cost"))
