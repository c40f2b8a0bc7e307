"""Water age from a finished run's flows, by parcels that move through the pipes as in EPANET.

Each parcel holds the time at which its water entered the network, so that ageing costs nothing.
Tanks are completely mixed.
"""

from typing import NamedTuple

import numpy as np

from headworks_services.serving.arrays import Floats, Ints
from headworks_services.serving.kernels import bare_kernel, inlined
from headworks_services.simulation.engines.interface import Hydraulics, Variants
from headworks_services.simulation.engines.population.model import Model
from headworks_services.simulation.engines.population.records import FOOT_M, Records
from headworks_services.simulation.network.model import Network

# EPANET's limit for stagnant water, 0.005 gpm.
_STAGNANT_M3_S = 3.1545e-7
_PARCEL = np.dtype([("volume", "f8"), ("born", "f8"), ("behind", "i8")])
# A link's parcels run from `front`, which leaves next, to `back`. `way` is its flow's last sign.
_LINK = np.dtype(
    [(name, "i4") for name in ("start", "end", "front", "back", "way", "sign")] + [("flow", "f8")]
)
# In the order of flow. A node's inlets and outlets are ranges of `_Water.passes`.
_TURN = np.dtype([(name, "u4") for name in ("node", "end_of_inlets", "end_of_outlets")])


class _Water(NamedTuple):
    junctions: int
    first_tank: int
    links: Records
    parcels: Records  # those not in use form a chain from number 0
    first_link: Ints  # by node, and one more
    node_links: Ints
    turns: Records
    passes: Ints
    waiting: Ints  # by node, how many of its inlets come from nodes without a turn yet
    born: Floats  # by node
    held_m3: Floats  # by node
    full_m3: Floats


class Flows(NamedTuple):
    """By step, in SI."""

    time_s: Floats
    link: Floats
    demand: Floats  # by junction
    outflow: Floats  # by source


def obstacle(network: Network) -> str:
    """Return what keeps a network's water age from being followed here, or ""."""
    if any(tank.mixing != "MIXED" for tank in network.tank_list):
        return "a tank is not completely mixed"
    is_age = network.option("QUALITY", "") == "AGE"
    if is_age and any(one.value for one in network.initial_qualities):
        return "the file gives initial ages"
    return ""


def add_age(
    run: Hydraulics, model: Model, variants: Variants, flows: Flows, delivered: Floats
) -> None:
    """Fill in a run's hourly results. The first step at or after a whole hour stands for it."""
    is_new_hour = np.diff(run.time_s // 3600, prepend=-1) > 0
    hours = np.flatnonzero(is_new_hour & (run.time_s <= variants.duration_s))
    run.hourly_demand_m3_s = delivered[hours]
    run.hourly_age_s = np.zeros(run.hourly_demand_m3_s.shape)
    if len(run.time_s) > 1:
        run.hourly_age_s[:, :, 0] = _hourly_age_s(model, variants.diameter_m[:, 0], flows, hours)


def _hourly_age_s(model: Model, diameter_m: Floats, flows: Flows, hours: Ints) -> Floats:
    """Return the age by (hour, junction). `hours` has the steps at which to take it."""
    network = model.network
    nodes, count = len(network.node_ids), len(network.link_ids)
    step_s = network.time_s("QUALITY TIMESTEP", 0) or model.hydraulic_step_s // 10
    step_s = max(min(step_s, model.hydraulic_step_s), 1)
    tolerance_s = float(network.option("TOLERANCE", "0.01")) * 3600
    ends = np.column_stack([network.start, network.end]).ravel()
    order = np.argsort(ends, kind="stable")
    # EPANET gives no volume to a pipe with a check valve.
    filled = np.flatnonzero(~network.is_check_valve)
    ages, room = np.empty((len(hours), network.junction_count)), 32 * count
    while True:
        links = np.zeros(count, _LINK)
        links["start"], links["end"] = network.start, network.end
        links["front"][filled] = links["back"][filled] = 1 + np.arange(len(filled))
        parcels = np.zeros(room, _PARCEL)
        volume_m3 = np.pi / 4 * diameter_m**2 * network.length_m
        parcels["volume"][1 : 1 + len(filled)] = volume_m3[filled]
        parcels["behind"][0] = 1 + len(filled)
        parcels["behind"][1 + len(filled) : -1] = np.arange(2 + len(filled), room)
        held_m3, full_m3 = np.zeros((2, nodes))
        held_m3[network.sources] = model.sources["volume"] * FOOT_M**3
        full_m3[network.sources] = model.sources["max_volume"] * FOOT_M**3
        water = _Water(
            junctions=network.junction_count,
            first_tank=network.tanks.start,
            links=links,
            parcels=parcels,
            first_link=np.searchsorted(ends[order], np.arange(nodes + 1)),
            node_links=order // 2,
            turns=np.zeros(nodes, _TURN),
            passes=np.zeros(2 * count, np.int64),
            waiting=np.zeros(nodes, np.int64),
            born=np.zeros(nodes),
            held_m3=held_m3,
            full_m3=full_m3,
        )
        if _follow(water, flows, float(step_s), tolerance_s, hours, ages):
            return ages
        room *= 4


@inlined
def _take_flows(water: _Water, flow: Floats) -> bool:
    """Turn the parcels round where a flow has reversed. Tell whether any flow's sign is new."""
    parcels, is_changed = water.parcels, False
    for number in range(len(water.links)):
        link = water.links[number]
        link.flow = abs(flow[number])
        sign = (flow[number] >= _STAGNANT_M3_S) - (flow[number] <= -_STAGNANT_M3_S)
        if sign == link.sign:
            continue
        is_changed, link.sign = True, sign
        if sign * link.way < 0:
            parcel, ahead = link.front, 0
            link.front, link.back = link.back, link.front
            while parcel:
                behind = parcels[parcel].behind
                parcels[parcel].behind = ahead
                parcel, ahead = behind, parcel
        link.way = sign or link.way
    return is_changed


@inlined
def _order_nodes(water: _Water) -> None:
    """Give each node its turn after the nodes that feed it. A circuit is broken anywhere."""
    links, turns, waiting = water.links, water.turns, water.waiting
    for node in range(len(waiting)):
        waiting[node] = 0
    for number in range(len(links)):
        if links[number].sign:
            waiting[links[number].end if links[number].sign > 0 else links[number].start] += 1
    ordered = passes = unordered = 0
    for node in range(len(waiting)):
        if not waiting[node]:
            turns[ordered].node = node
            ordered += 1
    for place in range(len(turns)):
        if place == ordered:
            while waiting[unordered] <= 0:
                unordered += 1
            waiting[unordered], turns[ordered].node = 0, unordered
            ordered += 1
        node = turns[place].node
        for wants_inlets in (True, False):
            for at in range(water.first_link[node], water.first_link[node + 1]):
                link = links[water.node_links[at]]
                downstream = link.end if link.sign > 0 else link.start
                if link.sign and (downstream == node) == wants_inlets:
                    water.passes[passes] = water.node_links[at]
                    passes += 1
                    if not wants_inlets:
                        waiting[downstream] -= 1
                        if waiting[downstream] == 0:
                            turns[ordered].node = downstream
                            ordered += 1
            if wants_inlets:
                turns[place].end_of_inlets = passes
        turns[place].end_of_outlets = passes


@inlined
def _move(
    water: _Water, demand: Floats, outflow: Floats, now: float, seconds: float, tolerance: float
) -> bool:
    """Move the water on by one quality step. Tell whether there were parcels enough."""
    links, parcels = water.links, water.parcels
    spare, at = np.uint64(parcels[0].behind), np.uint64(0)
    one = np.uint64(1)
    for place in range(len(water.turns)):
        turn = water.turns[place]
        node, arrived, weighted = turn.node, 0.0, 0.0
        while at < turn.end_of_inlets:
            link = links[np.uint64(water.passes[at])]
            at += one
            due, front = link.flow * seconds, np.uint64(link.front)
            while front:
                parcel = parcels[front]
                taken = min(due, parcel.volume)
                arrived += taken
                weighted += taken * parcel.born
                if due < parcel.volume:
                    parcel.volume -= due
                    break
                due -= taken
                behind = np.uint64(parcel.behind)
                parcel.behind = spare
                spare, front = front, behind
            link.front = front
            if not front:
                link.back = 0
        born = water.born[node]
        if node < water.junctions:
            fresh = max(-demand[node], 0.0) * seconds
            if arrived + fresh > 0:
                born = (weighted + fresh * now) / (arrived + fresh)
        elif node < water.first_tank:
            born = now
        else:
            held = water.held_m3[node]
            if held + arrived > 0:
                born = (born * held + weighted) / (held + arrived)
            held -= outflow[np.int64(node) - water.junctions] * seconds
            water.held_m3[node] = min(max(held, 0.0), water.full_m3[node])
        water.born[node] = born
        while at < turn.end_of_outlets:
            link = links[np.uint64(water.passes[at])]
            at += one
            volume, last = link.flow * seconds, parcels[np.uint64(link.back)]
            if link.back and abs(last.born - born) < tolerance:
                last.born = (last.born * last.volume + born * volume) / (last.volume + volume)
                last.volume += volume
                continue
            if not spare:
                return False
            if link.back:
                last.behind = spare
            else:
                link.front = spare
            link.back = spare
            parcel = parcels[spare]
            spare = np.uint64(parcel.behind)
            parcel.volume, parcel.born, parcel.behind = volume, born, 0
    parcels[0].behind = spare
    return True


@bare_kernel
def _follow(
    water: _Water,
    flows: Flows,
    step_s: float,
    tolerance_s: float,
    hours: Ints,
    ages: Floats,
) -> bool:
    time_s, hour = flows.time_s, 0
    for step in range(len(time_s)):
        now = time_s[step]
        if step == hours[hour]:
            for junction in range(water.junctions):
                ages[hour, junction] = now - water.born[junction]
            hour += 1
            if hour == len(hours):
                break
        if _take_flows(water, flows.link[step]) or step == 0:
            _order_nodes(water)
        while now < time_s[step + 1]:
            seconds = min(step_s, time_s[step + 1] - now)
            now += seconds
            if not _move(water, flows.demand[step], flows.outflow[step], now, seconds, tolerance_s):
                return False
    return True
