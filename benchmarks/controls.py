"""Pump schedules beside published costs, and modulated PRVs beside fixed ones."""

import time

import numpy as np
from epanet import toolkit as en

import headworks
from benchmarks.search import EXAMPLES
from tests import stock
from tests.models import packaged

_HAS_WATER = {"pressure": {"min": "0 m", "nodes": "with_demand"}}
_ANYTOWN_PRESSURES = {
    "pressure": {"table": [["node", "min_m"], ["55", 42], ["90", 51], ["170", 30]]}
}
# Its tank E is left out: that follows its own float valve, whatever the pumps do.
_RICHMONDS_PUMPED_TANKS = ["A", "B", "C", "D", "F"]
# The file, the starts of a pump, seconds of search, the published cost a day, and its source
_PUBLISHED = (
    ("Richmond_standard", 3, 105, 90.02, "López-Ibáñez's best; his median is 95.14"),
    ("van_zyl", 3, 30, 325.14, "López-Ibáñez; van Zyl et al. have 344.43"),
    ("anytown_modified", 1, 15, 3900.25, "claimed optimum"),
    ("anytown_modified", 2, 15, 3606.83, "claimed optimum"),
    ("anytown_modified", 3, 15, 3575.54, "claimed optimum"),
)


def published_schedules(options):
    """Hourly schedules, as in the publications. All costs are from stock EPANET's runs."""
    yield ["Network", "Starts a pump", "Time in all", "Cost a day", "Published", "Which is"]
    with headworks.local(workers=2) as client:
        for name, starts, seconds, published, source in _PUBLISHED:
            study = headworks.load_study(
                hourly_study(name, starts), network=options.data / "networks" / f"{name}.inp"
            )
            started = time.monotonic()
            design = client.submit(study, time_limit_s=options.share * seconds).result().designs[0]
            taken = f"{time.monotonic() - started:.0f} s"
            yield [name, f"{starts}", taken, _confirmed(name, design), f"{published:,.2f}", source]
        study = headworks.load_study(
            EXAMPLES / "pump_schedule.yaml", network=options.data / "networks" / "van_zyl.inp"
        )
        started = time.monotonic()
        design = client.submit(study, deadline_s=2).result().designs[0]
        taken = f"{time.monotonic() - started:.1f} s"
        name = "van_zyl, a day's plan by a deadline of 2 s"
        yield [name, "3", taken, _confirmed("van_zyl", design), "", "in steps of 15 minutes"]


def hourly_study(name, starts):
    pressures = _ANYTOWN_PRESSURES if name == "anytown_modified" else _HAS_WATER
    study = {
        "decisions": [{"pump_schedule": {"step": "1 h", "max_starts": starts}}],
        "constraints": [pressures, {"tank_levels": {"min": "0.1 %", "recover": True}}],
        "objectives": [{"cost": {"horizon": "1 d"}}],
    }
    if name == "Richmond_standard":
        study["constraints"][1:] = [
            {"tank_levels": {"min": "0.1 %"}},
            {"tank_levels": {"recover": True, "tanks": _RICHMONDS_PUMPED_TANKS}},
        ]
    if name == "van_zyl":
        # Running from the first minute counts as a start.
        study["overrides"] = {"closed": ["pmp1", "pmp2", "pmp6"]}
    return study


def _confirmed(name, design):
    """Return the cost by stock EPANET, if the day finishes and leaves no tank lower."""
    if not design.feasible:
        return "none feasible"
    run, cost = stock.run(design.inp), _energy_cost(design.inp)
    pumped = [run.nodes.index(id) for id in _RICHMONDS_PUMPED_TANKS if name == "Richmond_standard"]
    level_m = run.head_m[:, pumped or _tanks(design.inp)]
    assert run.time_s[-1] == 86_400 and (level_m[-1] >= level_m[0] - 1e-4).all()
    assert abs(cost / design.objectives["cost"] - 1) < 1e-3
    # Anytown's prices are in cents.
    return f"{cost / 100 if name == 'anytown_modified' else cost:,.2f}"


def _tanks(inp):
    with stock._opened(inp) as project:
        nodes = stock._every(project, en.NODECOUNT)
        return [node - 1 for node in nodes if en.getnodetype(project, node) == en.TANK]


def _energy_cost(inp):
    """Add up power x time x price. In these files each pump has a price and a pattern."""
    with stock._opened(inp) as project:
        links = stock._every(project, en.LINKCOUNT)
        pumps = [link for link in links if en.getlinktype(project, link) == en.PUMP]
        start_s = en.gettimeparam(project, en.PATTERNSTART)
        period_s = en.gettimeparam(project, en.PATTERNSTEP)
        en.openH(project)
        en.initH(project, en.INITFLOW)
        cost, step_s = 0.0, 1
        while step_s:
            period, per_h = (en.runH(project) + start_s) // period_s, 0.0
            for pump in pumps:
                price = en.getlinkvalue(project, pump, en.PUMP_ECOST)
                if pattern := int(en.getlinkvalue(project, pump, en.PUMP_EPAT)):
                    place = period % en.getpatternlen(project, pattern) + 1
                    price *= en.getpatternvalue(project, pattern, place)
                per_h += price * en.getlinkvalue(project, pump, en.ENERGY)
            step_s = en.nextH(project)
            cost += per_h * step_s / 3600
        en.closeH(project)
        return cost


def modulation(options):
    """A day of L-Town, with a fifth of its water leaking."""
    yield ["L-Town's three PRVs", "m³ lost a day", "Minimum pressure"]
    with headworks.local(workers=2) as client:
        for name, decision in VALVE_DECISIONS.items():
            study = headworks.load_study(valve_study(decision), network=packaged("L-TOWN"))
            result = client.submit(study, time_limit_s=options.share * 20).result()
            if name == "fixed":
                yield ["as filed", *_loss_and_pressure(result.today)]
            yield [name, *_loss_and_pressure(result.designs[0])]


_VALVES, _RANGE = ["PRV-1", "PRV-2", "PRV-3"], {"min": "15 m", "max": "55 m"}
VALVE_DECISIONS = {
    "fixed": {"settings": {"links": _VALVES, "pressure": _RANGE}},
    "by the clock": {"prv_modulation": {"pressure": _RANGE, "follow": {"times": ["0:30", "6:00"]}}},
    "by the flow": {"prv_modulation": {"pressure": _RANGE, "follow": {"flow_steps": 4}}},
}


def valve_study(decision):
    return {
        "overrides": {"times": {"duration": "24 h"}},
        "leakage": {"share": "20 %", "exponent": 1.15},
        "decisions": [decision],
        "constraints": [
            {"pressure": {"min": "24 m", "nodes": "with_demand"}},
            {"tank_levels": {"min": "50 %"}},
        ],
        "objectives": ["water_loss"],
    }


def _loss_and_pressure(design):
    """What leaks is what the junctions draw beyond what they do without their emitters."""

    def sealed(project):
        for node in range(1, run.junctions + 1):
            en.setnodevalue(project, node, en.EMITTER, 0)

    assert design.feasible, design.violations
    run = stock.run(design.inp)
    dry = stock.run(design.inp, prepare=sealed)
    drawn_m3, used_m3 = (one.step_s @ one.demand[:, : one.junctions].sum(1) for one in (run, dry))
    has_demand = np.any(dry.demand[:, : dry.junctions] > 0, axis=0)
    return f"{drawn_m3 - used_m3:,.1f}", f"{run.pressure_m[:, has_demand].min():.2f} m"
