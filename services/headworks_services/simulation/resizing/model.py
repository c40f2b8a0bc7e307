"""What every option for every pipe would do to one candidate, and the plans that follow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from headworks_services.serving.arrays import Floats, Ints, Mask
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.engines.sensitivities.laws import needs_for
from headworks_services.simulation.engines.sensitivities.storage import Storage
from headworks_services.simulation.engines.sensitivities.totals import pump_energy
from headworks_services.simulation.metrics.base import Metric
from headworks_services.simulation.problem.problem import Problem, needs_of
from headworks_services.simulation.resizing.lifting import by_friction
from headworks_services.simulation.resizing.limits import Differentiated, Rows, Watch, differentiate
from headworks_services.simulation.resizing.options import PipeTable
from headworks_services.simulation.resizing.selection import select
from headworks_services.simulation.results.trial import Trial

# The genes on offer, besides those that could be cheaper: so many, and more for each broken limit.
_SHORTLIST, _MORE_BY_LIMIT = 100, 2
_EXCHANGES = 12
_MOST_TAKEN_OUT = 40
# The model knows nothing of water age, so it mostly leaves alone a main that was narrowed for that.
_KEPT_NARROW = 0.9
# Beyond about this many metres a shortfall counts by its logarithm: the model knows little there.
_FAR_M = 10.0
_FARTHEST_M = 1e4


class Style(NamedTuple):
    """How one proposal is made."""

    reach: int  # the most genes to change
    margin: float = 0.0  # kept in hand at each limit, in metres or their like
    pressure_margin_m: float = 0.0  # and besides that at each minimum pressure
    noise: float = 0.0  # the standard deviation of the logarithm of each gene's prices
    heeds_tanks: bool = True  # whether no tank may empty, even if no constraint says so
    narrows: bool = False  # whether it may pay for a pipe that carries less, as a throttle


def cheap_objectives(problem: Problem) -> list[tuple[int, Metric]]:
    """Return the objectives that the hydraulic runs alone give, with their places."""
    return [
        (place, metric)
        for place, metric in enumerate(problem.objectives)
        if not (metric.is_sampled or metric.needs_outages or metric.needs & Need.QUALITY)
    ]


def model_needs(problem: Problem) -> Need:
    """Return what the runs of a candidate must record for its model."""
    return needs_for(problem.network) | needs_of([one for _, one in cheap_objectives(problem)])


def weighted(problem: Problem, trial: Trial, weights: Floats) -> float:
    """Return the weighted sum of the cheap objectives, in which less is better."""
    return float(
        sum(
            weights[place] * (-1 if metric.maximize else 1) * metric.measure(trial)[0]
            for place, metric in cheap_objectives(problem)
        )
    )


class PipeModel:
    """A linear model of one candidate's limits and objective, in its decisions about pipes.

    `trial` has the candidate's normal run, which has not failed, and its scenarios. `weights` has
    the worth of a unit of each objective. With an `optimism` above 1, the model expects a wider
    pipe in a loop to draw more water, as it does once the pipes in line with it are wider too.
    """

    def __init__(
        self,
        problem: Problem,
        table: PipeTable,
        genes: Floats,
        trial: Trial,
        weights: Floats,
        random: np.random.Generator,
        watch: Watch | None = None,
        optimism: float = 1.0,
    ) -> None:
        self._table, self.genes = table, genes
        self.present: Ints = genes[table.genes].astype(np.int64)
        every = np.arange(len(self.present))
        self.is_built: Mask = table.cost[every, self.present] > table.cost[every, table.cheapest]
        changed = np.flatnonzero((table.row_of >= 0) & self.is_built[table.row_of])
        per_j = energy_worth(problem, trial, weights)
        is_smooth = per_j and (Storage(trial.network, trial.run).trigger < 0).all()
        totals = [pump_energy(trial.network, trial.run)] if is_smooth else []
        runs, of_totals = differentiate(problem, trial, changed, totals, watch or Watch(), random)
        self._rows = rows = Rows.joined([run.rows for run in runs])
        at_junctions = [run.rows.places < run.trial.network.junction_count for run in runs]
        self._is_pressure = np.concatenate(at_junctions) & (rows.slopes < 0)
        # The least pressure that any junction has above its minimum, or 0
        self.spare_m = float((-rows.excess[self._is_pressure]).clip(0).min(initial=_FAR_M))
        # Each may need works of its own, as each hydrant that fails does.
        self.failing_steps = sum(len(set(run.rows.steps[run.rows.excess > 0])) for run in runs)
        by_pipe = [table.with_parallels(run.trial.network, run.by_link) for run in runs]
        # By (gene, row)
        slopes = table.summed(np.hstack(by_pipe))
        self._scale = 1 / (1 + rows.excess.clip(0) / _FAR_M)
        conveyance = table.relative_conveyance(self.present)
        flow, friction = table.changes(self.present, self._mean_leverage(runs, by_pipe), optimism)
        cost = self._prices(problem, trial, weights)
        if per_j:
            give = 0.02 ** random.random()
            by_link = of_totals[:, 0] if totals else by_friction(trial, give)
            running = per_j * table.summed(table.with_parallels(trial.network, by_link))
            cost = cost + running[:, None] * friction.clip(-10, 10)
        owners, own_effect = self._own_effects(runs, flow, conveyance)
        self._offered = offered = self._shortlist(slopes, friction, cost, owners, random)
        scaled = (slopes[offered] * self._scale).astype(np.float32)
        effect = scaled[:, None] * friction[offered, :, None].clip(max=1e6).astype(np.float32)
        owned = np.flatnonzero(np.isin(owners, offered))
        effect[offered.searchsorted(owners[owned]), :, owned] = (
            own_effect[owned].clip(max=_FARTHEST_M) * self._scale[owned, None]
        )
        self._effect, self._cost = np.ascontiguousarray(effect), cost[offered]
        is_narrower = table.conveyance < table.conveyance[every, table.cheapest][:, None]
        self._is_narrowing = (is_narrower & (conveyance != 1))[offered]
        counts_age = Need.AGE in needs_of(problem.objectives)
        self._is_freshening = (is_narrower[every, self.present] & self.is_built)[
            offered
        ] & counts_age

    def _mean_leverage(self, runs: list[Differentiated], by_pipe: list[Floats]) -> Floats:
        felt = np.array([np.abs(slopes).sum(axis=1) + 1e-12 for slopes in by_pipe])
        each = [self._table.with_parallels(run.trial.network, run.leverage) for run in runs]
        return np.asarray((felt * each).sum(axis=0) / felt.sum(axis=0))

    def _prices(self, problem: Problem, trial: Trial, weights: Floats) -> Floats:
        """Return the worth of each option's price, of its pipe, and of the leaks it stops."""
        table = self._table
        per_m3_s = weights @ [one.slopes().lost_m3_s for one in problem.objectives]
        # Where no objective counts money, the cheaper of two equal plans is still the better.
        least = 1e-6 / max(table.cost[np.isfinite(table.cost)].mean(), 1e-9)
        per_price = price_worth(problem, weights) or least
        is_alone = table.touching @ self.is_built.astype(float) == (
            table.touching.diagonal() * self.is_built
        )
        is_work = np.arange(table.cost.shape[1]) != table.cheapest[:, None]
        cost = per_price * (table.cost + (table.site_cost * is_alone)[:, None] * is_work)
        for weight, metric in zip(weights, problem.objectives, strict=True):
            if (per_m := metric.per_metre_laid(table.laid_m)) is not None:
                cost += weight * table.summed(per_m * problem.network.length_m[:, None])
        if problem.leakage and per_m3_s:
            saved = per_m3_s * table.summed(problem.leakage.sealable_m3_s(trial))
            cost -= saved[:, None] * table.is_sealed
        return np.asarray(cost)

    def _own_effects(
        self, runs: list[Differentiated], flow: Floats, conveyance: Floats
    ) -> tuple[Ints, Floats]:
        """Return the gene of each row that limits a pipe, or -1, and the effect of its options."""
        rows, row_of = self._rows, self._table.row_of
        pipes = np.concatenate([run.rows.places - len(run.trial.network.node_ids) for run in runs])
        is_owned = (rows.flow_power > 0) & (pipes < len(row_of))
        owners = np.where(is_owned, row_of[pipes.clip(0, len(row_of) - 1)], -1)
        flows = [run.trial.run.flow_m3_s[:, :, 0] for run in runs]
        by_run = np.split(pipes.clip(0), np.cumsum([len(run.rows.steps) for run in runs])[:-1])
        now = np.concatenate(
            [one[run.rows.steps, at] for one, run, at in zip(flows, runs, by_run, strict=True)]
        )
        size = rows.slopes * now / np.maximum(rows.flow_power, 1)
        factor = flow[owners] ** rows.flow_power[:, None]
        factor *= conveyance[owners] ** rows.conveyance_power[:, None]
        return owners, size[:, None] * (factor - 1)

    def _shortlist(
        self,
        slopes: Floats,
        friction: Floats,
        cost: Floats,
        owners: Ints,
        random: np.random.Generator,
    ) -> Ints:
        """Return the genes that could cost less, and those that relieve most for their price."""
        excess = self._rows.excess
        extra = cost - cost[np.arange(len(cost)), self.present][:, None]
        by_price = (-friction / np.where(extra > 0, extra, np.inf)).max(axis=1)
        value = slopes.clip(0) * by_price[:, None] * random.lognormal(0, 0.3, (len(cost), 1))
        # Each limit has its own best buys, and the tighter it is the more of them are listed.
        urgency = 1 / (1 + (-excess).clip(0) / 2)
        standing = (value * (urgency / np.maximum(value.max(axis=0), 1e-300))).max(
            axis=1, initial=0
        )
        standing[owners[(owners >= 0) & (excess > 0)]] = np.inf
        count = _SHORTLIST + _MORE_BY_LIMIT * np.count_nonzero(excess > 0)
        best = np.argsort(-standing, kind="stable")[:count]
        return np.union1d(best, np.flatnonzero((extra < 0).any(axis=1) | self.is_built))

    def without_some_works(self, random: np.random.Generator) -> tuple[Ints, Mask]:
        """Return options for a proposal to start from, and the genes that it must not put back."""
        table, built = self._table, np.flatnonzero(self.is_built)
        start, is_held = self.present.copy(), np.zeros(len(self.present), bool)
        if not len(built):
            return start, is_held
        odds = np.sqrt(table.cost[built, self.present[built]])
        centre = random.choice(built, p=odds / odds.sum())
        count = round(min(len(built), _MOST_TAKEN_OUT) ** random.random())
        if random.random() < 0.7:
            distance = sparse.csgraph.dijkstra(table.touching, indices=centre, unweighted=True)
            taken = built[np.argsort(distance[built], kind="stable")[:count]]
        else:
            taken = np.append(random.permutation(built)[: count - 1], centre)
        start[taken] = table.cheapest[taken]
        is_held[taken] = random.random(len(taken)) < random.choice([0.3, 1, 1])
        return start, is_held

    def propose(
        self,
        style: Style,
        random: np.random.Generator,
        start: Ints | None = None,
        is_held: Mask | None = None,
    ) -> Floats:
        """Return the genes of the cheapest plan found that should keep all limits, or come nearest.

        `start` has other options to begin from, and `is_held` marks those that must stay. Both are
        by row of the table.
        """
        offered, rows = self._offered, self._rows
        present = self.present[offered]
        start = self.present if start is None else start
        held = np.zeros(len(offered), bool) if is_held is None else is_held[offered]
        if self._is_freshening.any():
            held = held | (self._is_freshening & (random.random(len(held)) < _KEPT_NARROW))
        cost = self._cost * random.lognormal(0, style.noise, (len(offered), 1))
        if not style.narrows:
            cost[self._is_narrowing] = np.inf
        margin = style.margin + style.pressure_margin_m * self._is_pressure
        excess = (rows.excess + margin) * self._scale
        if not style.heeds_tanks:
            excess[rows.is_precaution] = -_FARTHEST_M
        draws = random.random((_EXCHANGES, 3))
        chosen = start.copy()
        chosen[offered] = select(
            self._effect, cost, present, excess, start[offered], held, style.reach, draws
        )
        genes = self.genes.copy()
        genes[self._table.genes] = chosen
        return genes


def price_worth(problem: Problem, weights: Floats) -> float:
    """Return what a unit of capital adds to the weighted objectives."""
    return float(weights @ [one.slopes().pipe_price for one in problem.objectives])


def energy_worth(problem: Problem, trial: Trial, weights: Floats) -> float:
    """Return what a joule of pump energy adds to the weighted objectives, on average."""
    run = trial.run
    energy_j = float(run.step_s @ run.power_w[:, :, 0].sum(axis=1)) if run.power_w.size else 0.0
    if not energy_j:
        return 0.0
    doubled = replace(trial, run=replace(run, power_w=2 * run.power_w))
    return (weighted(problem, doubled, weights) - weighted(problem, trial, weights)) / energy_j
