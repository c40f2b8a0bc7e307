"""Turns the selectors of a study into indices."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from headworks.v1.selectors_pb2 import NodeSelector, PipeSelector
from headworks.wire.wording import listing, suggestion
from headworks_services.serving.arrays import Ints
from headworks_services.simulation.checks.findings import FieldError
from headworks_services.simulation.network.model import Network


def indices_of(ids: Sequence[str], known: Sequence[str], kind: str, field: str) -> Ints:
    """Return the place of each ID among the known IDs of a kind. `{}` in `field` is its number."""
    wanted = set(ids)
    places = {id: place for place, id in enumerate(known) if id in wanted} if ids else {}
    if unknown := [number for number, id in enumerate(ids) if id not in places]:
        id, others = ids[unknown[0]], [ids[number] for number in unknown[1:]]
        message = f"the network has no {kind} '{id}'{suggestion(id, known)}"
        raise FieldError(
            field.format(unknown[0]), message + (f" (nor {listing(others)})" if others else "")
        )
    if len(wanted) < len(ids):
        id = Counter(ids).most_common(1)[0][0]
        last = max(number for number, other in enumerate(ids) if other == id)
        raise FieldError(field.format(last), f"{kind} {id} is listed more than once")
    return np.array([places[id] for id in ids], dtype=np.int64)


def select_pipes(selector: PipeSelector, network: Network, field: str = "pipes") -> Ints:
    chosen = _by_name(selector, network, "pipe", field)
    if selector.HasField("min_diameter_m"):
        chosen = chosen[network.diameter_m[chosen] >= selector.min_diameter_m - 1e-9]
    if selector.HasField("max_diameter_m"):
        chosen = chosen[network.diameter_m[chosen] <= selector.max_diameter_m + 1e-9]
    if selector.district:
        inside = np.ones(len(network.node_ids), dtype=bool)
        inside[network.junctions] = False
        inside[select_junctions(NodeSelector(tag=selector.district), network, field)] = True
        start, end = network.start[chosen], network.end[chosen]
        chosen = chosen[
            inside[start] & inside[end] & (np.minimum(start, end) < network.junction_count)
        ]
    if not len(chosen):
        raise FieldError(field, "no pipe meets these conditions")
    return chosen


def select_junctions(selector: NodeSelector, network: Network, field: str = "nodes") -> Ints:
    chosen = _by_name(selector, network, "junction", field)
    if selector.with_demand:
        chosen = chosen[network.has_demand[chosen]]
    if not len(chosen):
        raise FieldError(field, "no junction meets these conditions")
    return chosen


def select_pumps(ids: Sequence[str], network: Network, field: str = "pumps") -> list[str]:
    return _some_or_all(ids, network.link_ids[network.pumps], "pump", field)


def select_tanks(ids: Sequence[str], network: Network, field: str = "tanks") -> list[str]:
    return _some_or_all(ids, network.node_ids[network.tanks], "tank", field)


def _some_or_all(ids: Sequence[str], known: list[str], kind: str, field: str) -> list[str]:
    if not known:
        raise FieldError(field, f"the network has no {kind}")
    indices_of(ids, known, kind, field + "[{}]")
    return list(ids or known)


def _by_name(
    selector: PipeSelector | NodeSelector, network: Network, kind: str, field: str
) -> Ints:
    is_pipe = kind == "pipe"
    known = network.link_ids[network.pipes] if is_pipe else network.node_ids[network.junctions]
    chosen = np.arange(len(known))
    if selector.ids:
        chosen = indices_of(selector.ids, known, kind, field + ".ids[{}]")
    if selector.tag:
        tagged = network.tagged("LINK" if is_pipe else "NODE", selector.tag)
        if not tagged:
            hint = suggestion(selector.tag, {tag.text for tag in network.tags})
            raise FieldError(f"{field}.tag", f"no {kind} has the tag '{selector.tag}'{hint}")
        chosen = chosen[np.array([known[place] in tagged for place in chosen], dtype=bool)]
    excluded = indices_of(selector.exclude, known, kind, field + ".exclude[{}]")
    return chosen[~np.isin(chosen, excluded)]
