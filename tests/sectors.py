"""A design's districts, read from the tags of its file and checked with stock EPANET."""

import re
from collections import defaultdict
from types import SimpleNamespace

import networkx as nx
import numpy as np


def tagged(inp):
    """Return the junctions by district."""
    districts = defaultdict(set)
    for id, tag in re.findall(r"(?m)^\s*NODE\s+(\S+)\s+(DMA-\d+)", inp.decode("latin-1")):
        districts[tag].add(id)
    return dict(sorted(districts.items()))


def audit(inp, runs):
    """`runs` are stock runs of a design in each season. Volumes are those of the first."""
    run, districts = runs[0], tagged(inp)
    of = {id: name for name, ids in districts.items() for id in ids}
    flow = np.concatenate([one.flow for one in runs])
    text = inp.decode("latin-1")
    closed = set(re.findall(r"(?im)^[ \t]*(\S+)[ \t][^;\n]*\bClosed\b", text))
    closed -= set(re.findall(r"(?im)^\s*LINK\s+(\S+)\s+OPEN\s+IF", text))
    closed -= set(np.compress(np.abs(flow).max(axis=0) > 1e-5, run.links))  # opened by a rule
    graph, entrances, volumes = nx.Graph(), defaultdict(set), dict.fromkeys(districts, 0.0)
    graph.add_nodes_from(of)
    passed_m3 = (run.step_s if run.step_s.any() else np.full(1, 86_400)) @ run.flow
    for link, (id, ends) in enumerate(zip(run.links, run.ends, strict=True)):
        start, end = (run.nodes[node] for node in ends)
        if of.get(start) == of.get(end):
            graph.add_edges_from([(start, end)] * (id not in closed))
            continue
        for node, sign in ((start, -1), (end, 1)):
            if node in of:
                volumes[of[node]] += sign * passed_m3[link]
                entrances[of[node]] |= {id} if (sign * flow[:, link]).max() > 1e-5 else set()
    has_demand = run.demand[:, : run.junctions].max(axis=0) > 0
    strays = [
        id
        for ids in districts.values()
        for id in ids - max(nx.connected_components(graph.subgraph(ids)), key=len)
    ]
    return SimpleNamespace(
        districts=districts,
        are_connected=not strays,
        strays={id: bool(has_demand[run.nodes.index(id)]) for id in strays},  # whether it draws
        left_out=[run.nodes[at] for at in np.flatnonzero(has_demand) if run.nodes[at] not in of],
        entrances=[len(entrances[name]) for name in districts],
        volume_m3=np.array(list(volumes.values())),
        pressure_m=np.concatenate([one.pressure_m[:, has_demand] for one in runs]),
    )


def quarter(name):
    return {f"{name}{row}{column}" for row in range(4) for column in range(4)}


def town(us=False, ground_m=(30, 32, 28, 30), pocket_m=0):
    """Four grids A to D off one main, with thin pipes between them. Half of D may lie lower."""
    length, diameter, flow = (1 / 0.3048, 1 / 25.4, 15.85) if us else (1, 1, 1)
    junctions, pipes = [], []

    def pipe(id, start, end, length_m, diameter_mm):
        pipes.append(f"{id} {start} {end} {length_m * length:.2f} {diameter_mm * diameter:.4f} 120")

    for place, name in enumerate("ABCD"):
        junctions.append(f"M{place} {25 * length:.3f} 0")
        pipe(f"main{place}", f"M{place - 1}" if place else "R", f"M{place}", 500, 400)
        pipe(f"feed{name}", f"M{place}", f"{name}00", 50, 200)
        for id in sorted(quarter(name)):
            row, column = int(id[1]), int(id[2])
            level_m = ground_m[place] + row / 2 - pocket_m * (name == "D" and row > 1)
            junctions.append(f"{id} {level_m * length:.3f} {(0.7 + place / 50) * flow:.4f} day")
            if row:
                pipe(f"{id}n", f"{name}{row - 1}{column}", id, 100, 125)
            if column:
                pipe(f"{id}w", f"{name}{row}{column - 1}", id, 100, 125)
        for row in (1, 3) if place else ():
            pipe(f"tie{name}{row}", f"{'ABCD'[place - 1]}{row}3", f"{name}{row}0", 300, 80)
    return "\n".join([
        "[JUNCTIONS]", *junctions, "[RESERVOIRS]", f"R {80 * length:.3f}", "[PIPES]", *pipes,
        "[PATTERNS]", "day 0.4 1.0 1.6 1.0", "[TIMES]", "Duration 4:00", "[OPTIONS]",
        f"Units {'GPM' if us else 'LPS'}", "Accuracy 1e-6", "[END]", "",
    ]).encode()  # fmt: skip
