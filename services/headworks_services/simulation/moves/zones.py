"""The zones that pumps lift into. What is built and set in one of them hardly acts on another."""

import numpy as np

from headworks_services.serving.arrays import Ints
from headworks_services.simulation.districts.zones import components
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.problem.design_space import DesignSpace


def pumped_zones(network: Network) -> Ints:
    """By node, the part of the network that only pumps bound."""
    joins = np.r_[: network.pipe_count, network.valves.start : network.valves.stop]
    return components(len(network.node_ids), network.start[joins], network.end[joins])


def genes_by_zone(space: DesignSpace) -> list[Ints]:
    """Return each zone's genes, and those again without its pipes. One zone alone gives none."""
    network, zones = space.network, pumped_zones(space.network)
    # A pump's genes lie at its inlet, but belong with the tank that it fills.
    zones[network.start[network.pumps]] = zones[network.end[network.pumps]]
    own = np.array([zones[at[0]] if at else -1 for one, _ in space.parts for at in one.nodes])
    is_pipe = np.zeros(len(own), bool)
    for decision, part in space.parts:
        is_pipe[part] = decision.pipe_options() is not None
    numbers = np.unique(own[(own >= 0) & ~is_pipe])
    groups = [np.flatnonzero(own == number) for number in numbers if len(numbers) > 1]
    return groups + [genes[~is_pipe[genes]] for genes in groups if is_pipe[genes].any()]
