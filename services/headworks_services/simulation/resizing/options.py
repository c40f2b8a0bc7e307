"""All of a problem's decisions about pipes, as one table."""

import numpy as np
from scipy import sparse

from headworks_services.serving.arrays import Floats, Ints, Mask
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.problem.design_space import DesignSpace

# Of flow, in the law of head loss
POWER = 1.852
_NEWTON_STEPS = 3


class PipeTable:
    """Its rows are the genes that act on pipes, and its columns are their values."""

    def __init__(self, space: DesignSpace) -> None:
        parts = [(options, own) for one, own in space.parts if (options := one.pipe_options())]
        self._network = space.network
        self.genes: Ints = np.concatenate([np.arange(own.start, own.stop) for _, own in parts])
        width = max(options.cost.shape[1] for options, _ in parts)

        def joined(name: str) -> Floats:
            tables = [np.asarray(getattr(options, name), dtype=float) for options, _ in parts]
            padded = [np.pad(one, ((0, 0), (0, width - one.shape[1])), "edge") for one in tables]
            return np.concatenate(padded)

        upper = np.array([space.genes[gene].upper for gene in self.genes])
        self.cost: Floats = np.where(np.arange(width) <= upper[:, None], joined("cost"), np.inf)
        self.cheapest: Ints = self.cost.argmin(axis=1)
        self.conveyance: Floats = np.maximum(joined("conveyance"), 1e-12)
        self.may_be_unbuilt: Mask = (joined("conveyance") == 0).any(axis=1)
        self.is_sealed = joined("is_sealed")
        self.site_cost: Floats = np.concatenate(
            [np.full(len(options.cost), options.site_cost) for options, _ in parts]
        )
        # By pipe of the file: its row, or -1
        self.row_of = np.full(space.network.pipe_count, -1)
        for options, own in parts:
            self.row_of[options.pipes] = self.genes.searchsorted(own.start + options.gene)
        # By (pipe of the file, value)
        self.laid_m = np.zeros((len(self.row_of), width))
        self.laid_m[np.concatenate([options.pipes for options, _ in parts])] = joined("laid_m")
        self._pipes = np.flatnonzero(self.row_of >= 0)
        self._members = self._summing(self._pipes, self._pipes, len(self.row_of))
        # By (row, node): whether one of its pipes ends there
        ends = np.concatenate([space.network.start[self._pipes], space.network.end[self._pipes]])
        self.at_nodes = self._summing(np.tile(self._pipes, 2), ends, len(space.network.node_ids))
        self.touching = sparse.csr_array(self.at_nodes @ self.at_nodes.T)

    @staticmethod
    def applies(space: DesignSpace) -> bool:
        return any(decision.pipe_options() for decision, _ in space.parts)

    def _summing(self, pipes: Ints, columns: Ints, width: int) -> sparse.csr_array:
        entries = (np.ones(len(pipes)), (self.row_of[pipes], columns))
        return sparse.csr_array(entries, (len(self.genes), width))

    def summed(self, by_pipe: Floats) -> Floats:
        """Sum the first axis, which is by pipe of the file, into rows."""
        return np.asarray(self._members @ by_pipe)

    def with_parallels(self, network: Network, by_link: Floats) -> Floats:
        """Cut the first axis down to the file's pipes, with what a design lays beside each."""
        count = self._network.pipe_count
        by_pipe = by_link[:count].copy()
        for added in range(count, network.pipe_count):
            is_beside = network.start[:count] == network.start[added]
            is_beside &= network.end[:count] == network.end[added]
            by_pipe[np.flatnonzero(is_beside)[:1]] += by_link[added]
        return by_pipe

    def relative_conveyance(self, present: Ints) -> Floats:
        """Return each option's conveyance over that of the row's `present` one."""
        return np.asarray(
            self.conveyance / np.take_along_axis(self.conveyance, present[:, None], 1)
        )

    def changes(
        self, present: Ints, leverage: Floats, optimism: float = 1.0
    ) -> tuple[Floats, Floats]:
        """Return `finite_change` for each option. `leverage` is by pipe of the file.

        The pipes of one gene are taken to lie in series, so each leaves the rest its share.
        """
        conveyance = self.relative_conveyance(present)
        by_row = (1 - self.summed(1 - leverage.clip(0, 1))).clip(0.01, 1)
        return finite_change(conveyance, by_row[:, None] ** np.where(conveyance > 1, optimism, 1))


def finite_change(conveyance: Floats, leverage: Floats) -> tuple[Floats, Floats]:
    """Solve a pipe of another conveyance against the rest of its network, taken as linear.

    `conveyance` is over the present one. Return the new flow over the present one, and the change
    in the logarithm of friction that would do the same in the linear model.
    """
    resistance = conveyance.clip(1e-6, 1e6).astype(np.float32) ** -POWER
    rest = (POWER * leverage / np.maximum(1 - leverage, 1e-9)).astype(np.float32)
    # Both bounds lie above the root of a convex function, so Newton's method falls straight to it.
    flow = np.minimum(((1 + rest) / resistance) ** (1 / POWER), 1 + 1 / rest)
    flow = np.minimum(flow, np.maximum(conveyance, 1, dtype=np.float32))
    for _ in range(_NEWTON_STEPS):
        loss = resistance * flow**POWER
        flow = flow - (loss - 1 + rest * (flow - 1)) / (POWER * loss / flow + rest)
    friction = resistance * flow**POWER - 1 - POWER * (flow - 1)
    return flow.astype(float), friction.astype(float)
