"""The public pipe sizing problems, from their problems/NAME.json."""

import json
from pathlib import Path

import moocore
import numpy as np

import headworks


class Sizing:
    def __init__(self, data: Path, name: str) -> None:
        self.data, self.name = data, name
        self.rules = json.loads((data / "problems" / f"{name}.json").read_text())
        self.network = data / self.rules["network"]
        # The one problem with least heads has all its junctions at elevation 0.
        self.least = self.rules.get("min_pressure") or self.rules["min_head"]

    def study(self, objectives: list[str]) -> headworks.StudyDefinition:
        return headworks.load_study(self.keys(objectives), network=self.network)

    def keys(self, objectives: list[str]) -> dict:
        rules, unit = self.rules, self.rules["length_unit"]
        header = [f"diameter_{rules['diameter_unit']}", f"cost_per_{unit}"]
        sizing = {
            "pipes": rules.get("decision_pipes", "all"),
            "catalogue": [header, *zip(rules["diameters"], rules["unit_cost"], strict=True)],
            "optional": rules.get("may_be_absent", False),
        }
        constraints = []
        for end, limit in (("min", self.least), ("max", rules.get("max_pressure"))):
            if isinstance(limit, dict):
                constraints.append(
                    {"pressure": {"table": [["node", f"{end}_{unit}"], *limit.items()]}}
                )
            elif limit is not None:
                constraints.append({"pressure": {end: f"{limit} {unit}"}})
        if "max_velocity" in rules:
            constraints.append({"velocity": {"max": f"{rules['max_velocity']} m/s"}})
        study = {"decisions": [{"pipe_size": sizing}], "constraints": constraints}
        return study | {"objectives": objectives}

    def front_share(self, front: np.ndarray) -> float:
        """Hypervolume over that of the best-known front, both scaled to that front's range."""
        path = self.data / "fronts" / f"{self.name}.csv"
        known = np.loadtxt(path, delimiter=",", skiprows=1) * [1e6, -1]
        own, best = (
            moocore.hypervolume((points - known.min(0)) / np.ptp(known, axis=0), ref=[1.1, 1.1])
            for points in (front * [1, -1], known)
        )
        return own / best
