"""The kinds of decision, by their field in the Decision message."""

from collections.abc import Callable
from typing import Any

from headworks_services.simulation.decisions.base import Claims, Decision
from headworks_services.simulation.decisions.new_tank import NewTank
from headworks_services.simulation.decisions.pipe_size import PipeSize
from headworks_services.simulation.network.model import Network

KINDS: dict[str, Callable[[Any, Network, Claims], Decision]] = {
    "pipe_size": PipeSize,
    "new_tank": NewTank,
}
