"""From a search's archive to the designs that are reported, by EPANET's figures alone."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from headworks.v1.design_pb2 import Design
from headworks.v1.matrix_pb2 import Matrix
from headworks.wire.matrices import unpack
from headworks_services.optimization.backends import Simulator
from headworks_services.optimization.search.archive import front, spread
from headworks_services.optimization.search.interface import Scored

_NEAREST = 5


def confirmed(
    simulator: Simulator, members: Scored, most: int, samples: Matrix | None
) -> list[Design]:
    """Return the search's designs, then the user's own, then the network as it is today."""
    compiled = simulator.compiled
    own = unpack(compiled.own_designs) if compiled.HasField("own_designs") else members.genes[:0]
    with ThreadPoolExecutor(1, "references") as thread:
        call = thread.submit(simulator.export, own, samples, today=True)
        found, references = _found(simulator, members, most, samples), call.result()
    for design, given in zip(references, simulator.problem.own_designs, strict=False):
        design.name, design.origin = given.name, Design.ORIGIN_OWN
    references[-1].name = "today"
    return found + references


def _found(
    simulator: Simulator, members: Scored, most: int, samples: Matrix | None
) -> list[Design]:
    maximize = [column.maximize for column in simulator.compiled.objectives if not column.role]
    if not len(members):
        return []
    if members.violation[0] > 0:
        designs = simulator.export(members.genes[:most], samples)
    elif len(maximize) == 1:
        designs = _until_one_holds(simulator, members, samples)
    else:
        designs = _covering_the_front(simulator, members, most, samples)
    if feasible := [design for design in designs if design.feasible]:
        signs = np.where(maximize, -1, 1)
        values = np.array([[figure.value for figure in one.objectives] for one in feasible]) * signs
        designs = [feasible[row] for row in front(values)]
    else:
        designs = sorted(designs, key=_violation)[: min(most, _NEAREST)]
    width = max(3, len(str(len(designs))))
    for number, design in enumerate(designs, 1):
        design.name = f"design-{number:0{width}}"
    return designs


def _until_one_holds(simulator: Simulator, members: Scored, samples: Matrix | None) -> list[Design]:
    """Go down the runners-up in growing waves."""
    designs: list[Design] = []
    while len(designs) < len(members) and not any(design.feasible for design in designs):
        designs += simulator.export(members.genes[len(designs) : 2 * len(designs) + 2], samples)
    return designs


def _covering_the_front(
    simulator: Simulator, members: Scored, most: int, samples: Matrix | None
) -> list[Design]:
    """Export a spread of the front. Where EPANET rejects some, others get a second chance."""
    rows = spread(members.objectives, most)
    designs = simulator.export(members.genes[rows], samples)
    rejected = rows[[not design.feasible for design in designs]]
    if len(spare := np.setdiff1d(np.minimum(rejected + 1, len(members) - 1), rows)):
        designs += simulator.export(members.genes[spare], samples)
    return designs


def _violation(design: Design) -> float:
    amounts: Sequence[float] = [violation.amount for violation in design.violations]
    return math.fsum(amounts)
