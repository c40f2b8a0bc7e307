"""Background leakage, as emitters at the ends of the pipes that leak."""

import math
from collections.abc import Sequence
from typing import Final

import numpy as np

from headworks.v1 import leakage_pb2
from headworks_services.serving.arrays import Floats
from headworks_services.simulation.checks.findings import FieldError, require
from headworks_services.simulation.edits.base import Edit
from headworks_services.simulation.edits.patch import Patch
from headworks_services.simulation.edits.pipes import SetPipe
from headworks_services.simulation.engines.interface import Hydraulics
from headworks_services.simulation.engines.today import todays_run
from headworks_services.simulation.network.alignment import aligned
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.selection import select_pipes
from headworks_services.simulation.network.units import PRESSURE_UNITS_M
from headworks_services.simulation.results.trial import Trial

_FIT_TOLERANCE = 1e-4
_MOST_FITS = 25
_AREA_COLUMNS: Final = ("leak_area", "leak_expansion")


def lost_m3_s(run: Hydraulics) -> Floats:
    """By (step, candidate), from a run with Need.DEMANDS and Need.DELIVERY."""
    return np.asarray(run.demand_m3_s.sum(axis=1) - run.delivered_m3_s.sum(axis=1))


def lost_share(run: Hydraulics) -> float:
    """Return what leaks over what leaks or is consumed."""
    weights = run.step_s if run.step_s.any() else np.ones(1)
    lost, used = (
        weights @ lost_m3_s(run)[:, 0],
        weights @ run.delivered_m3_s[:, :, 0].clip(0).sum(axis=1),
    )
    return float(lost / max(lost + used, 1e-30))


class Leakage:
    """A pipe loses coefficient x factor x length x pressure^exponent, half at each junction.

    By wall area, pi x diameter x length takes the place of the length (Batchabani, eq. 3.10).
    """

    def __init__(self, spec: leakage_pb2.Leakage, network: Network) -> None:
        self._base = network
        self._by_wall_area = spec.by_wall_area
        # By pipe, the length or the area of wall that the coefficient applies to
        self._extent = network.length_m * (np.pi * network.diameter_m if spec.by_wall_area else 1)
        filed = float(network.option("EMITTER EXPONENT", "0.5"))
        has_emitters = network.emitter.any()
        self.exponent = (
            spec.exponent if spec.HasField("exponent") else filed if has_emitters else 1.0
        )
        require(0.3 <= self.exponent <= 3, "exponent", "must be from 0.3 to 3")
        require(
            not has_emitters or math.isclose(self.exponent, filed),
            "exponent",
            f"EPANET has one exponent for all emitters, and the file's own have {filed:g}",
        )
        self.new_factor = spec.new_pipe_factor if spec.HasField("new_pipe_factor") else 0.1
        require(0 <= self.new_factor < math.inf, "new_pipe_factor", "must not be negative")
        self.factors = np.ones(network.pipe_count)
        for place, group in enumerate(spec.groups):
            require(0 <= group.factor < math.inf, f"groups[{place}].factor", "must not be negative")
            self.factors[select_pipes(group.pipes, network, f"groups[{place}].pipes")] = (
                group.factor
            )
        ways = spec.HasField("coefficient_m3_s") + spec.HasField("share")
        has_leak_areas = network.leak_area.any() or network.leak_expansion.any()
        is_stated = ways == 1 or (not ways and has_leak_areas)
        require(is_stated, "", "give either a coefficient or a share")
        require(ways or not spec.by_wall_area, "by_wall_area", "needs a coefficient or a share")
        require(0 <= spec.coefficient_m3_s < math.inf, "coefficient_m3_s", "must not be negative")
        self.coefficient_m3_s = spec.coefficient_m3_s
        if spec.HasField("share"):
            require(0 < spec.share < 0.9, "share", "must be from 0 to 0.9; write 25% as '25 %'")
            self._fit(spec.share)
        self.network = self._as_filed()

    def _as_filed(self) -> Network:
        return self.applied(self._base, [])

    def _fit(self, share: float) -> None:
        """The secant method on the odds of loss, which grow almost in proportion."""
        base = self._base
        run = todays_run(base)
        known = (0.0, lost_share(run) / (1 - lost_share(run)))
        require(
            lost_share(run) < share,
            "share",
            f"the file's own leaks already lose {lost_share(run):.1%}",
        )
        pressure_m = (run.head_m[:, base.junctions, 0] - base.elevation_m[base.junctions]).clip(1)
        exposure = self.factors @ self._extent * (pressure_m**self.exponent).mean()
        used_m3_s, odds = run.delivered_m3_s.clip(0).sum(axis=1).mean(), share / (1 - share)
        require(exposure and used_m3_s, "share", "needs a demand, and pipes that leak")
        self.coefficient_m3_s = (odds - known[1]) * used_m3_s / exposure
        for _ in range(_MOST_FITS):
            found = lost_share(todays_run(self._as_filed()))
            if abs(found - share) < _FIT_TOLERANCE:
                return
            tried = (self.coefficient_m3_s, found / (1 - found))
            slope = (tried[1] - known[1]) / (tried[0] - known[0])
            ratio = 1 + (odds - tried[1]) / slope / tried[0] if slope > 0 else odds / tried[1]
            self.coefficient_m3_s, known = tried[0] * min(max(ratio, 0.5), 2), tried
        raise FieldError(
            "share", f"no coefficient gives this; the last one tried loses {found:.1%}"
        )

    def applied(self, network: Network, edits: Sequence[Edit]) -> Network:
        """Give a design its leaks. `network` has all its edits."""
        base = self._base
        renewed = {
            edit.pipe: self.new_factor * (edit.action != "omit")
            for edit in edits
            if isinstance(edit, SetPipe) and edit.action != "clean"
        }
        patch = Patch(network)
        for name in _AREA_COLUMNS:
            if renewed and getattr(base, name).any():
                column = getattr(network, name).copy()
                column[list(renewed)] *= list(renewed.values())
                patch.set_column(name, column)
        if self.coefficient_m3_s:
            factors = np.full(network.pipe_count, self.new_factor)
            factors[base.pipes] = self.factors
            factors[list(renewed)] = list(renewed.values())
            patch.set_column(
                "emitter", network.padded(base.emitter, 0) + self._emitters(network, factors)
            )
            self._set_options(patch)
        return patch.network()

    def given_to(self, theirs: Network, edits: Sequence[Edit]) -> Network:
        """Return a user's edited file with these leaks, unless it has them. May raise FieldError.

        `edits` are the works that it holds.
        """
        base, whole = self._base, aligned(theirs, self._base)
        if self._are_in(whole):
            # An exported file leaves this out where it makes no difference.
            patch = Patch(theirs)
            if self.coefficient_m3_s:
                patch.set_option("BACKFLOW ALLOWED", "NO")
            return patch.network()
        cause = "it must be in the units of the study's network to get the study's leakage"
        require(theirs.units.flow_name == base.units.flow_name, "", cause)
        leaky, patch = self.applied(whole, edits), Patch(theirs)
        pipes = [whole.link_index[id] for id in theirs.link_ids[theirs.pipes]]
        for name in _AREA_COLUMNS:
            patch.set_column(name, getattr(leaky, name)[pipes])
        if self.coefficient_m3_s:
            junctions = [whole.node_index[id] for id in theirs.node_ids[theirs.junctions]]
            added = leaky.emitter - whole.padded(base.emitter, 0)
            patch.set_column("emitter", theirs.emitter + added[junctions])
            self._set_options(patch)
        return patch.network()

    def _are_in(self, theirs: Network) -> bool:
        """An exported design has these leaks. An emitter or two of the user's do not make one."""
        base = self._base
        if not self.coefficient_m3_s:
            return not np.allclose(theirs.leak_area[base.pipes], base.leak_area)
        is_leaky = self.network.emitter > base.emitter
        is_raised = ~np.isclose(theirs.emitter[base.junctions], base.emitter, rtol=1e-6, atol=0)
        return bool(2 * is_raised[is_leaky].sum() > is_leaky.sum())

    def _set_options(self, patch: Patch) -> None:
        patch.set_option("EMITTER EXPONENT", self.exponent)
        patch.set_option("BACKFLOW ALLOWED", "NO")

    def _emitters(self, network: Network, factors: Floats) -> Floats:
        """Return the coefficients by junction, in the file's units, for a factor on each pipe."""
        units = network.units
        # EPANET takes an emitter's pressure in psi or metres, whatever the file's pressure unit.
        unit_m = 1.0
        if units.is_us:
            unit_m = PRESSURE_UNITS_M["PSI"] / float(network.option("SPECIFIC GRAVITY", "1"))
        girth_m = np.pi * network.diameter_m if self._by_wall_area else 1
        coefficient = self.coefficient_m3_s * unit_m**self.exponent / units.flow_m3_s
        halves = coefficient * factors * network.length_m * girth_m / 2
        ends = np.concatenate([network.start[network.pipes], network.end[network.pipes]])
        by_node = np.bincount(ends, np.tile(halves, 2), minlength=len(network.node_ids))
        return np.asarray(by_node[network.junctions], dtype=float)

    def sealable_m3_s(self, trial: Trial) -> Floats:
        """Return what each pipe of the file would lose less if new, at a design's pressures."""
        base, network = self._base, trial.network
        drive = np.zeros(len(network.node_ids))
        drive[network.junctions] = (trial.pressure_m[:, :, 0].clip(0) ** self.exponent).mean(axis=0)
        mean = (drive[network.start[base.pipes]] + drive[network.end[base.pipes]]) / 2
        return self.coefficient_m3_s * (self.factors - self.new_factor) * self._extent * mean

    def portable(self, network: Network) -> Network:
        """Drop the ban on backflow, which only EPANET 2.3 reads, unless the file has its own."""
        patch = Patch(network)
        if "BACKFLOW ALLOWED" not in self._base.options:
            patch.set_option("BACKFLOW ALLOWED")
        return patch.network()
