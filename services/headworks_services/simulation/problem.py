"""Checks a Problem message and puts its parts together."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from operator import or_
from typing import Any, TypeVar

import numpy as np
from google.protobuf.message import Message

from headworks.v1 import problem_pb2, scenarios_pb2
from headworks.v1.simulation_pb2 import Objective
from headworks_services.simulation import constraints, decisions, metrics
from headworks_services.simulation.constraints.base import Constraint
from headworks_services.simulation.constraints.pressure import PressureLimit
from headworks_services.simulation.constraints.supply import Supply
from headworks_services.simulation.constraints.tank_levels import TankLevelLimit
from headworks_services.simulation.decisions.base import Claims
from headworks_services.simulation.design_space import DesignSpace
from headworks_services.simulation.engines import population
from headworks_services.simulation.engines.epanet import default_max_steps
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.findings import FieldError, Findings, require
from headworks_services.simulation.limits import MAX_GENES, MAX_STEPS
from headworks_services.simulation.metrics.base import Metric
from headworks_services.simulation.metrics.penalty_free import penalty_free
from headworks_services.simulation.metrics.robustness import Robustness
from headworks_services.simulation.network.reading import read_network
from headworks_services.simulation.scenarios.pipe_failure import PipeFailure
from headworks_services.simulation.scenarios.samples import Uncertainty

_Part = TypeVar("_Part")


def problem_id(spec: problem_pb2.Problem) -> str:
    return hashlib.sha256(spec.SerializeToString(deterministic=True)).hexdigest()


def needs_of(parts: Sequence[Metric | Constraint]) -> Need:
    return reduce(or_, (part.needs for part in parts), Need.HEADS)


class Problem:
    """A problem's parts. Raises RefusedError, with all faults in `findings`."""

    def __init__(self, spec: problem_pb2.Problem, findings: Findings) -> None:
        self.spec, self._findings = spec, findings
        self.document, network = read_network(spec.network, findings)
        self.network = network
        claims = Claims()
        chosen = self._parts("decisions", decisions.KINDS, claims)
        stated = self._parts("constraints", constraints.KINDS)
        objectives, report = (self._parts(name, metrics.KINDS) for name in ("objectives", "report"))
        for field in ("decisions", "objectives"):
            with self._at(field):
                require(getattr(spec, field), "", "give at least one")
        with self._at("decisions"):
            count = sum(len(decision.genes) for decision in chosen.values())
            require(count <= MAX_GENES, "", f"{count:,} genes are more than {MAX_GENES:,}")
        self.uncertainty: Uncertainty | None = None
        if spec.HasField("uncertainty"):
            with self._at("uncertainty"):
                self.uncertainty = Uncertainty(spec.uncertainty, network)
        findings.stop_on_errors()

        self.space = DesignSpace(network, list(chosen.values()))
        self.constraints: list[Constraint] = [*stated.values(), Supply()]
        self.objectives, self.report = list(objectives.values()), list(report.values())
        limits = [part.min_m for part in self.constraints if isinstance(part, PressureLimit)]
        self.min_pressure_m = np.max([np.full(network.junction_count, -np.inf), *limits], axis=0)
        self._check_constraints(stated, claims)
        self._check_metrics(objectives | report)
        self.pipe_failure = self._pipe_failure()
        searched: list[Metric | Constraint] = [*self.objectives, *self.constraints]
        self.is_sampled = any(part.is_sampled for part in searched)
        self.columns = self._columns()
        self.max_steps = default_max_steps(network)
        self.engine = problem_pb2.ENGINE_EPANET
        with self._at("simulation"):
            self._settle_engine(spec.simulation)
        findings.stop_on_errors()

    @contextmanager
    def _at(self, path: str) -> Iterator[None]:
        """Record a FieldError of the block, and go on."""
        try:
            yield
        except FieldError as error:
            field = f"problem.{path}.{error.field}".rstrip(".")
            self._findings.error("invalid", str(error), field=field)

    def _parts(
        self, field: str, kinds: Mapping[str, Callable[..., _Part]], *more: Any
    ) -> dict[str, _Part]:
        parts = {}
        listed: Sequence[Message] = getattr(self.spec, field)
        for place, entry in enumerate(listed):
            kind = entry.WhichOneof("kind")
            with self._at(path := f"{field}[{place}].{kind or ''}".rstrip(".")):
                require(kind, "", f"is none of the known kinds: {', '.join(kinds)}")
                parts[path] = kinds[str(kind)](getattr(entry, str(kind)), self.network, *more)
        return parts

    def _check_constraints(self, stated: dict[str, Constraint], claims: Claims) -> None:
        for path, constraint in stated.items():
            with self._at(path):
                require(self.uncertainty or not constraint.is_sampled, "", "needs 'uncertainty'")
                if isinstance(constraint, TankLevelLimit):
                    constraint.check_ids({*self.network.node_ids[self.network.tanks], *claims.ids})
        if np.isfinite(self.min_pressure_m).any():
            return
        with self._at("uncertainty"):
            require(not self.uncertainty, "", "needs a constraint with a least pressure to test")
        message = "no constraint sets a least pressure, so even negative pressures are feasible"
        self._findings.warning("no_min_pressure", message, field="problem.constraints")

    def _check_metrics(self, stated: dict[str, Metric]) -> None:
        names: set[str] = set()
        for path, metric in stated.items():
            with self._at(path):
                require(metric.name not in names, "", f"{metric.name} is listed twice")
                require(self.uncertainty or not metric.is_sampled, "", "needs 'uncertainty'")
                has_limit = np.isfinite(self.min_pressure_m).any()
                cause = "needs a constraint with a least pressure"
                require(has_limit or not metric.needs_min_pressure, "", cause)
            names.add(metric.name)
            for message in metric.warnings:
                self._findings.warning(metric.name, message, field=f"problem.{path}")

    def _pipe_failure(self) -> PipeFailure | None:
        scenarios = self.spec.scenarios
        if not scenarios and not any(part.needs_outages for part in self.objectives + self.report):
            return None
        with self._at("scenarios"):
            require(len(scenarios) <= 1, "", "give pipe_failure only once")
            require(all(one.WhichOneof("kind") for one in scenarios), "", "names no kind")
        with self._at("scenarios[0].pipe_failure"):
            spec = scenarios[0].pipe_failure if scenarios else scenarios_pb2.PipeFailure()
            return PipeFailure(spec, self.network, self.min_pressure_m)
        return None

    def _columns(self) -> list[tuple[Metric, Objective.Role.ValueType]]:
        columns = [(metric, Objective.ROLE_UNSPECIFIED) for metric in self.objectives]
        if self.uncertainty and not self.is_sampled:
            message = (
                "no objective or constraint is robustness, so only the final designs meet samples"
            )
            self._findings.warning("not_robust", message, field="problem.uncertainty")
        if self.spec.formulation:
            with self._at("formulation"):
                require(self.spec.formulation in problem_pb2.Formulation.values(), "", "is unknown")
                costs = [metric for metric in self.objectives if metric.name == "cost"]
                require(costs, "", "needs cost among the objectives")
                ranking = penalty_free(self.spec.formulation, costs[0], self.network)
                columns += [(metric, Objective.ROLE_PENALTY_FREE) for metric in ranking]
        elif self.is_sampled and not any(metric.is_sampled for metric in self.objectives):
            columns.append((Robustness(None, self.network), Objective.ROLE_SEEDING))
        return columns

    def _settle_engine(self, settings: problem_pb2.SimulationSettings) -> None:
        if settings.HasField("max_steps"):
            require(
                1 <= settings.max_steps <= MAX_STEPS,
                "max_steps",
                f"must be from 1 to {MAX_STEPS:,}",
            )
            self.max_steps = settings.max_steps
        require(settings.engine in problem_pb2.Engine.values(), "engine", "is unknown")
        obstacle = population.obstacle(self.network)
        if self.space.is_structural:
            obstacle = "a decision adds elements"
        elif any(metric.needs_outages for metric in self.objectives):
            obstacle = "an objective needs pressure-driven runs"
        if settings.engine == problem_pb2.ENGINE_POPULATION:
            require(not obstacle, "engine", f"the population solver does not apply: {obstacle}")
        if settings.engine != problem_pb2.ENGINE_EPANET and not obstacle:
            self.engine = problem_pb2.ENGINE_POPULATION
