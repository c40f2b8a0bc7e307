"""What every kind of constraint provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from headworks.v1.design_pb2 import Violation
from headworks_services.serving.arrays import Floats, Ints
from headworks_services.simulation.checks.findings import require
from headworks_services.simulation.checks.outline import Outline
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.results.trial import Trial


class WorstCase(NamedTuple):
    violation: Violation
    excess: float  # not above 0 where the constraint holds
    step: int


class Failure(NamedTuple):
    """One place at which a constraint fails, at its worst."""

    subject: int  # numbers the place alike in every candidate
    step: int
    element: int
    excess: float
    time_s: float | None  # None where the limit concerns the whole period


class Gauge(NamedTuple):
    """The one head or flow on which each of some excesses depends."""

    places: Ints  # a node's index, or the number of nodes plus a link's index
    slopes: Floats  # the rise of the excess with that head or flow
    # What a limit on a pipe looks at goes with these powers of its flow and of its conveyance.
    flow_power: float = 0.0
    conveyance_power: float = 0.0


class Constraint(ABC):
    """A limit that a design must keep.

    A kind of constraint is a subclass in this package whose `name` is its field in the Constraint
    message. Its constructor takes:

        spec: its own message. It raises FieldError for a fault there, through `require`.
        network: the baseline. A candidate's network may have more elements, which follow these.

    It must provide `excess` and `explain`, and keep no state between calls: threads share it.
    """

    name: str  # its field in the Constraint message
    # What runs must record for it, besides heads.
    needs = Need.HEADS
    # Whether it reads `trial.spread`, and so needs the study's uncertainty.
    is_sampled = False
    # Whether a scenario may list it.
    suits_scenarios = True
    # Whether a pressure-driven model may deliver less than the demand where it is set.
    allows_shortfall = False
    # Whether an excess near 0 means that little is to spare.
    can_bind = True
    # How many of its elements may break it.
    excused = 0

    def check(self, study: Outline) -> None:
        """Raise FieldError if it does not fit the rest of the study."""
        require(study.has_chlorine or Need.CHLORINE not in self.needs, "", "needs 'chlorine'")
        require(study.has_uncertainty or not self.is_sampled, "", "needs 'uncertainty'")
        self.check_ids(study)

    def check_ids(self, study: Outline) -> None:  # noqa: B027
        """Raise FieldError if it names an element that neither exists nor may be built."""

    def pressure_range_m(self) -> tuple[Floats, Floats] | None:
        """Return the minimum and the maximum pressure that it sets by junction, if it sets any."""
        return None

    def max_speeds_m_s(self, network: Network) -> Floats:
        """Return the maximum velocity that it sets by pipe."""
        return np.full(network.pipe_count, np.inf)

    def looped_junctions(self) -> Ints:
        """Return the junctions for which it asks two independent supply paths."""
        return np.empty(0, np.int64)

    @abstractmethod
    def excess(self, trial: Trial) -> Floats:
        """By (step, element, candidate): how far the limit is passed; else at most 0, or NaN.

        One unit is about as bad as a metre of missing pressure. The first axis has length 1 where
        the limit concerns the whole period.
        """

    @abstractmethod
    def explain(self, trial: Trial, step: int, element: int) -> tuple[str, str]:
        """Return an element's ID, and how it stands to its limit in the first candidate."""

    def violation(self, trial: Trial) -> Floats:
        """Sum each element's worst excess."""
        excess = self.excess(trial)
        worst = excess[0] if len(excess) == 1 else np.fmax.reduce(excess)
        total: Floats = np.fmax(worst, 0).sum(axis=0)
        return np.broadcast_to(total, trial.count)

    def shortage(self, trial: Trial) -> Floats | None:
        """Return by (step, node) what more water would mend of one candidate's violation."""
        return None

    def gauge(self, trial: Trial, steps: Ints, elements: Ints) -> Gauge | None:
        """Say what some entries of one candidate's `excess` depend on, if that is smooth."""
        return None

    def failures(self, trial: Trial) -> list[Failure]:
        """Return every place at which the first candidate fails."""
        excess = np.nan_to_num(self.excess(trial)[:, :, 0], nan=-np.inf)
        steps, worst = excess.argmax(axis=0), excess.max(axis=0)
        failing = np.flatnonzero(worst > 0).tolist()
        at_one_time = len(excess) == len(trial.run.time_s) and not self.is_sampled
        times_s = trial.run.time_s[steps].tolist() if at_one_time else [None] * len(steps)
        return [Failure(n, int(steps[n]), n, float(worst[n]), times_s[n]) for n in failing]

    def cautions(self, trial: Trial) -> Iterable[str]:
        """Give what its passing would hide, for a final design."""
        return ()

    def worst_case(self, trial: Trial) -> WorstCase | None:
        excess = np.nan_to_num(self.excess(trial)[:, :, 0], nan=-np.inf, neginf=-np.inf)
        if (most := excess.max(initial=-np.inf)) == -np.inf:
            return None
        # The first of the steps that differ only by noise.
        step, element = map(int, np.argwhere(excess >= most - 1e-5 * abs(most))[0])
        place, message = self.explain(trial, step, element)
        at_one_time = len(excess) == len(trial.run.time_s) and not self.is_sampled
        violation = Violation(
            constraint=self.name,
            place=place,
            time_s=trial.run.time_s[step] if at_one_time else None,
            scenario="samples" * self.is_sampled,
            message=message,
            amount=self.violation(trial)[0] if most > 0 else -most,
        )
        return WorstCase(violation, float(most), step)


class Season(NamedTuple):
    """The normal run, whose label is empty, or a loading that is not advisory."""

    label: str
    network: Network
    constraints: Sequence[Constraint]
