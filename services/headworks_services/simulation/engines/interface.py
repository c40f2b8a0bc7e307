"""What an engine takes and gives.

Arrays have candidates on their last axis. Where all candidates agree, that axis may have length 1.
"""

import enum
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from headworks_services.serving.arrays import Floats, Ints, Mask
from headworks_services.simulation.network.model import Network


class Need(enum.Flag):
    """The results to record besides heads."""

    HEADS = 0
    SUPPLY = enum.auto()
    DEMANDS = enum.auto()  # and the supply
    FLOWS = enum.auto()
    AGE = enum.auto()
    POWER = enum.auto()
    DELIVERY = enum.auto()
    STATES = enum.auto()
    CHLORINE = enum.auto()  # not recorded with the others: it takes a run of its own
    QUALITY = AGE | CHLORINE


class PressureDriven(NamedTuple):
    """How demand falls with pressure."""

    minimum_m: float
    required_m: float
    exponent: float


class LinkState(NamedTuple):
    """What controls and rules have ordered, as against a passing hydraulic closure."""

    is_open: bool
    # A pump's speed or a valve's setting, in the file's units. It is None for a pipe, and for a
    # pump or a valve that is closed or a valve that is fixed open.
    setting: float | None


@dataclass(frozen=True)
class State:
    """All that a run needs in order to go on from some time."""

    time_s: int  # from the start of the network's period
    level_m: Floats  # by tank
    links: Mapping[str, LinkState]  # by ID; the other links start as filed


@dataclass(frozen=True)
class Window:
    """A part of the period, run on its own.

    Patterns, the clock, timers and rules go on from the start as they do in the whole run. The
    times of the results count from the start.
    """

    start: State
    duration_s: int


@dataclass(frozen=True)
class Variants:
    """Versions of one network that differ in their pipes and demands."""

    network: Network
    diameter_m: Floats  # (pipe, candidate), always at full width
    roughness: Floats  # (pipe, candidate), in the file's units
    is_open: Mask  # (pipe, candidate)
    demand_factor: Floats  # (junction, candidate)
    window: Window | None = None  # None runs the whole period
    # By (junction, candidate): drawn in full, whatever the demand model, multiplier or pattern.
    fire_m3_s: Floats | None = None
    most_steps: int | None = None  # beyond which a run fails, if that is fewer than the engine's
    # Whether a tank within a second of empty should count as empty. EPANET cannot be told to.
    snaps_empty: bool = False

    @classmethod
    def as_filed(cls, network: Network) -> "Variants":
        pipes = (network.diameter_m, network.roughness)
        diameter_m, roughness = (values[:, None] for values in pipes)
        ones = np.ones((network.junction_count, 1))
        return cls(network, diameter_m, roughness, network.is_open[:, None], ones)

    @property
    def count(self) -> int:
        return int(self.diameter_m.shape[1])

    @property
    def duration_s(self) -> int:
        return (self.window or self.network).duration_s

    def max_steps(self, usual: int) -> int:
        return min(self.most_steps or usual, usual)

    def select(self, candidates: Ints) -> "Variants":
        return Variants(
            self.network,
            self.diameter_m.take(candidates, axis=1),
            self.roughness.take(candidates, axis=1, mode="clip"),
            self.is_open.take(candidates, axis=1, mode="clip"),
            self.demand_factor.take(candidates, axis=1, mode="clip"),
            self.window,
            None if self.fire_m3_s is None else self.fire_m3_s.take(candidates, 1, mode="clip"),
            self.most_steps,
            self.snaps_empty,
        )


_NOTHING = np.empty((0, 0, 0))


def _unrecorded() -> Floats:
    return _NOTHING


@dataclass
class Hydraulics:
    """Results by (step, element, candidate). Those of a failed candidate mean nothing.

    A junction that is cut off from every source has its elevation as its head and draws nothing.
    """

    time_s: Floats
    step_s: Floats  # how long each step's state lasts
    head_m: Floats
    demand_m3_s: Floats = field(default_factory=_unrecorded)  # at junctions
    supply_m3_s: Floats = field(default_factory=_unrecorded)  # out of reservoirs and tanks
    flow_m3_s: Floats = field(default_factory=_unrecorded)
    # At junctions, and at whole hours only: fetching them at every step costs a twentieth more.
    hourly_age_s: Floats = field(default_factory=_unrecorded)
    hourly_demand_m3_s: Floats = field(default_factory=_unrecorded)
    power_w: Floats = field(default_factory=_unrecorded)  # drawn by pumps
    delivered_m3_s: Floats = field(default_factory=_unrecorded)  # to consumers, at junctions
    link_state: NDArray[Any] = field(default_factory=_unrecorded)  # as toolkit.LINK_STATE
    # Of pumps and then valves, in the file's units. NaN for a GPV, or a valve fixed open or closed.
    setting: Floats = field(default_factory=_unrecorded)
    window_s: Floats | None = None  # in a series of windows, the start of each step's
    is_continuous: bool = True  # False where each step is an instant, solved on its own
    cut_off: Mask | None = None  # at junctions; None when none ever is
    unserved: Mask | None = None  # cut off while it has a demand
    paths: NDArray[np.uint8] | None = None  # by (junction, candidate), if the engine counted them
    failures: dict[int, str] = field(default_factory=dict)

    def without_idle(self, by_junction: Floats) -> Floats:
        """Put NaN where a junction is cut off while it has no demand: no limit applies there."""
        if self.cut_off is None or self.unserved is None:
            return by_junction
        return np.where(self.cut_off & ~self.unserved, np.nan, by_junction)

    def extreme_m(self, extreme: np.ufunc, junctions: int) -> Floats:
        """Return the heads' `np.fmin` or `np.fmax` over the steps, as `without_idle` has them."""
        head_m = self.head_m[:, :junctions]
        if self.cut_off is None or self.unserved is None:
            return head_m[0] if len(head_m) == 1 else np.asarray(extreme.reduce(head_m))
        found: Floats = extreme.reduce(head_m)
        # Few junctions are ever cut off, so only those are looked at twice.
        some = np.flatnonzero(np.logical_or.reduce(self.cut_off).any(axis=1))
        is_idle = self.cut_off[:, some] & ~self.unserved[:, some]
        found[some] = extreme.reduce(np.where(is_idle, np.nan, head_m[:, some]))
        return found


class Engine(Protocol):
    """EPANET or the population solver. A run's results never depend on the runs around it."""

    # So many runs take hardly longer together than one does alone.
    lanes: int

    @property
    def width(self) -> int:
        """The most candidates to pass to `solve` at once."""
        ...

    def solve(self, variants: Variants, needs: Need) -> Hydraulics:
        """Solve one candidate, or up to `width` steady ones side by side."""
        ...

    def solve_each(self, runs: Iterable[Variants], needs: Need) -> Iterator[Hydraulics]:
        """Do as `solve` for each, and give the results in the same order.

        Each may have a network of its own, made from the engine's by edits, and its own window.
        Pass many at once: the population solver works on sixteen at a time.
        """
        ...

    @property
    def needs_for_later_age(self) -> Need:
        """What a run must record for `add_age`."""
        ...

    def add_age(self, variants: Variants, run: Hydraulics) -> bool:
        """Follow the water of a finished run. Tell whether that could be done."""
        ...
