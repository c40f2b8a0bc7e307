"""Upgrades of existing networks: published figures, D-Town, and a tank for a fire."""

import json
import runpy
import time

import numpy as np

import headworks
from benchmarks.d_town_audit import confirm
from benchmarks.search import EXAMPLES
from tests.audit import water_audit

# kWh a week, and water age in hours
ENTRIES = {"Guidolin": (34_209, 0.0), "Wang": (52_936, 0.084), "Iglesias-Rey": (47_443, 0.597)}
# Cost, greenhouse gas and water age (Marchi et al. 2014; Batchabani's thesis)
D_TOWN = {
    "the thesis": (624_806, 3_310_000, 0.21),
    "Guidolin": (420_410, 1_588_458, 0.005),  # its age is given as 0.00
    "Tolson": (356_639, 1_922_533, 0.145),
    "Kandiah": (341_717, 2_063_490, 0.31),
}


def run_example(name, options, network=None):
    """Return an example's result within a share of its time limit, and the seconds in all."""
    study = headworks.load_study(
        EXAMPLES / name, network=network and options.data / "networks" / network
    )
    started, limit_s = time.monotonic(), options.share * study.spec.search.time_limit_s
    with headworks.local(workers=2) as client:
        result = client.submit(study, time_limit_s=limit_s).result()
    return result, time.monotonic() - started


def correlated_tank(options):
    """The last of the designs of examples/compare_designs.py, with the demo's time limit."""
    variant = runpy.run_path(str(EXAMPLES / "compare_designs.py"))["variant"]
    yield ["Seed", "Cost", "Feasible on fresh samples", "Evaluations"]
    with headworks.local(workers=2) as client:
        for seed in (1, 2, 3):
            study = variant(tank=True, correlation=0.5)
            limit_s = options.share * study.spec.search.time_limit_s
            result = client.submit(study, seed=seed, time_limit_s=limit_s).result()
            best = result.designs[0]
            holds = "yes" if best.feasible else "no"
            yield [str(seed), f"{best.objectives['cost']:,.0f}", holds, f"{result.evaluations:,}"]


def checks(options):
    yield ["Check", "Published", "Headworks"]
    with headworks.local(workers=2) as client:
        for name, (energy_kwh, age_h) in ENTRIES.items():
            study = {
                "overrides": {"times": {"hydraulic_step": "15 min", "quality_step": "5 min"}},
                "decisions": [
                    {"settings": {"links": ["v1"], "pressure": {"min": "40 m", "max": "40 m"}}}
                ],
                "objectives": ["pump_energy", "water_age"],
            }
            path = options.data / "networks" / "d-town-entries" / f"{name}.inp"
            found = (
                client.submit(headworks.load_study(study, network=path)).result().today.objectives
            )
            ours = f"{found['pump_energy']:,.0f} kWh, {found['water_age']:.3f} h"
            yield [f"{name}'s D-Town entry", f"{energy_kwh:,} kWh, {age_h:.3f} h", ours]
        study = _two_reservoirs(options.data)
        costs = [
            client.submit(study, seed=seed, time_limit_s=10).result().designs[0].objectives["cost"]
            for seed in range(1, options.seeds + 1)
        ]
    hits = f"{sum(round(cost) <= 1_750_103 for cost in costs)} of {len(costs)} seeds"
    yield ["TRN's least cost, median in 10 s", "1,750,103", f"{np.median(costs):,.0f}; {hits}"]


def _two_reservoirs(data):
    rules = json.loads((data / "problems" / "TRN.json").read_text())
    sizes = [
        ["diameter_mm", "cost_per_m"],
        *zip(rules["diameters"], rules["unit_cost"], strict=True),
    ]
    decisions = [{"pipe_size": {"pipes": rules["decision_pipes"], "catalogue": sizes}}]
    for pipe in rules["existing_pipes"]:
        cleaning = [sizes[0], [rules["diameters"][-1], pipe["cleaning_unit_cost"]]]
        work = {
            "pipes": [pipe["id"]],
            "clean": {"catalogue": cleaning, "roughness": pipe["cleaned_roughness"]},
            "duplicate": {"catalogue": sizes, "roughness": 120},
        }
        decisions.append({"pipe_rehabilitation": work})

    def limits(loading):
        return [{"pressure": {"table": [["node", "min_m"], *loading["min_pressure"].items()]}}]

    normal, *fires = rules["loadings"]
    study = {
        "overrides": {"closed": [pipe["duplicate_id"] for pipe in rules["existing_pipes"]]},
        "decisions": decisions,
        "constraints": limits(normal),
        "scenarios": [
            {
                "loading": {
                    "name": f"fire-{number}",
                    "overrides": {
                        "demands": {"table": [["node", "demand_lps"], *fire["demand"].items()]}
                    },
                    "constraints": limits(fire),
                }
            }
            for number, fire in enumerate(fires, 1)
        ],
        "objectives": ["cost"],
    }
    return headworks.load_study(study, network=data / rules["network"])


def d_town(options):
    result, _ = run_example("d_town.yaml", options, "d-town.inp")
    took = f"{result.search_seconds / 60:.0f} min, {result.evaluations:,} evaluations"
    yield ["Against", "Their cost, kg and age", f"Headworks ({took})", "Beaten in all three"]
    feasible = [design for design in result.designs if design.feasible]
    for name, theirs in D_TOWN.items():
        scale = np.maximum(theirs, [0, 0, 0.2])
        nearest = min(
            feasible,
            key=lambda one: ((list(one.objectives.values()) - np.array(theirs)) / scale).max(),
        )
        confirm(nearest, options.data / "networks" / "d-town.inp")
        ours = list(nearest.objectives.values())
        cells = ["{:,.0f}, {:,.0f}, {:.3f} h".format(*figures) for figures in (theirs, ours)]
        yield [name, *cells, "yes" if np.less_equal(ours, theirs).all() else "no"]


def fire(options):
    result, seconds = run_example("fire_tank.yaml", options)
    yield [f"KY4, in {seconds / 60:.1f} min", "Feasible", "Cost", "Robustness", "Changes"]
    for design in (result.today, result.designs[0], *result.designs[1:][-1:]):
        assert not design.feasible or water_audit(design.inp).made_up_m3 < 1, design.name
        cost, robustness = design.objectives.values()
        changes = "; ".join(change.description for change in design.changes) or "none"
        yield [
            design.name,
            "yes" if design.feasible else "no",
            f"{cost:,.0f}",
            f"{robustness:.3f}",
            changes,
        ]
