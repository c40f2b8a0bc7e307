"""Plays a SCADA platform for a day: each hour it sends the present state, and gets a pump plan.

WNTR stands in for the plant, whose demand differs from the forecast by chance.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import wntr

import headworks

MODEL = Path(__file__).with_name("waterworks.inp")
HOUR_S = 3600
TARIFF = {
    "price": "0.08 /kWh",
    "periods": [
        {"start": "7:00", "end": "22:00", "price": "0.15 /kWh"},
        {"start": "17:00", "end": "20:00", "price": "0.30 /kWh"},
    ],
}


def study_for(hour, levels_m, running, forecast, last_plan):
    plan = [
        {
            "pump": run["pump"],
            "start": f"{run['start_s'] - HOUR_S} s",
            "stop": f"{run['stop_s'] - HOUR_S} s",
        }
        for run in last_plan
    ]
    return {
        "overrides": {
            "times": {"clock": f"{hour % 24}:00"},
            "levels": [{"tanks": [id], "level": f"{level} m"} for id, level in levels_m.items()],
            "links": [
                {"id": id, "status": "open" if on else "closed"} for id, on in running.items()
            ],
            "patterns": [{"id": id, "factors": factors} for id, factors in forecast.items()],
            "tariff": TARIFF,
        },
        "decisions": [{"pump_schedule": {"max_starts": 3, "min_run": "2 h", "plan": plan}}],
        "constraints": [
            {"pressure": {"min": "20 m", "nodes": "with_demand"}},
            {"tank_levels": {"min": "15 %", "end": "50 %"}},
        ],
        "objectives": [{"cost": {"horizon": "1 d"}}],
    }


def run_plant(hour, levels_m, running, surprise):
    """Return the tank levels an hour later."""
    plant = wntr.network.WaterNetworkModel(str(MODEL))
    plant.options.time.duration, plant.options.time.pattern_start = HOUR_S, hour * HOUR_S
    plant.options.hydraulic.demand_multiplier = surprise
    for id, level_m in levels_m.items():
        plant.get_node(id).init_level = level_m
    for id, on in running.items():
        plant.get_link(id).initial_status = wntr.network.LinkStatus(int(on))
    with tempfile.TemporaryDirectory() as folder:
        pressures = wntr.sim.EpanetSimulator(plant).run_sim(f"{folder}/plant").node["pressure"]
    top_m = {id: plant.get_node(id).max_level for id in levels_m}
    return {id: min(round(float(pressures[id].iloc[-1]), 3), top_m[id]) for id in levels_m}


def play(client, options):
    network, model = client.upload_network(MODEL), wntr.network.WaterNetworkModel(str(MODEL))
    levels_m = {id: tank.init_level for id, tank in model.tanks()}
    running, plan = dict.fromkeys(model.pump_name_list, False), []
    random = np.random.default_rng(1)
    for hour in range(options.hours):
        forecast = {id: np.roll(one.multipliers, -hour).tolist() for id, one in model.patterns()}
        study = headworks.load_study(
            study_for(hour, levels_m, running, forecast, plan), network=network
        )
        started = time.monotonic()
        submitted = client.submit(
            study, deadline_s=options.deadline, evaluations=options.evaluations
        )
        best, taken_s = submitted.result().designs[0], time.monotonic() - started
        if not best.feasible or taken_s > options.deadline:
            sys.exit(f"{hour}:00 no feasible plan in time ({taken_s:.1f} s): {best.violations}")
        plan = best.tables["schedule"]
        now = {run["pump"] for run in plan if run["start_s"] == 0}
        running = {id: id in now for id in running}
        print(
            f"{hour:2}:00 feasible plan in {taken_s:.1f} s, {best.objectives['cost']:.2f} a day; "
            f"levels {levels_m}; running: {', '.join(sorted(now)) or 'none'}",
            flush=True,
        )
        levels_m = run_plant(hour, levels_m, running, random.uniform(0.95, 1.05))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", help="HOST:PORT; by default the services start locally")
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--deadline", type=float, default=10, help="in seconds")
    parser.add_argument("--evaluations", type=int, help="end each search after so many")
    options = parser.parse_args()
    with headworks.connect(options.server) if options.server else headworks.local() as client:
        play(client, options)
