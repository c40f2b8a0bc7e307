"""What was fitted to meter history, as the `uncertainty` of a study."""

import json
from typing import Any, Literal

from headworks.errors import Notice
from headworks.meters.table import MeterTable
from headworks.v1.sampling_pb2 import Distribution, FitResponse
from headworks.wire.matrices import unpack

# What the IDs of meters name: junctions, the tags of districts, or nothing in the network.
MetersAre = Literal["junctions", "districts", "sample"]


class Fit:
    """`result` has each meter's distribution, and `correlation` their matrix, in that order."""

    def __init__(self, response: FitResponse, table: MeterTable) -> None:
        self.result, self.correlation = response, unpack(response.correlation_matrix)
        self.notices = table.notices + [
            Notice(words, table.name, "warning", "history") for words in response.warnings
        ]

    def uncertainty(self, meters: MetersAre = "junctions") -> dict[str, Any]:
        """Return what a study takes as its `uncertainty`."""
        result, mean = self.result, {"correlation": round(self.result.correlation, 4)}
        if meters == "sample":
            # Many junctions cannot all vary against each other.
            group = {"nodes": "all", "distribution": _plain(result.pooled)}
            return {"demand": [group], "correlation": max(mean["correlation"], 0)}
        shapes = {one.id: {"distribution": _plain(one.distribution)} for one in result.meters}
        if meters == "districts":
            groups = [{"nodes": {"tag": id}, **one, "correlation": 1} for id, one in shapes.items()]
            return {"demand": groups} | mean
        if meters != "junctions":
            raise ValueError(f"meters are junctions, districts or a sample, not '{meters}'")
        return {
            "demand": [{"nodes": [id], **one} for id, one in shapes.items()],
            "correlation_matrix": (self.correlation.round(4) + 0.0).tolist(),
        }

    def to_yaml(self, meters: MetersAre = "junctions") -> str:
        """Return a file that a study can name as its `uncertainty`, or hold as it is."""
        lines = ["# Factors on demand, fitted to meter history."]
        lines += [
            f"# {json.dumps(one.id, ensure_ascii=False)}: {one.periods:,} periods, sd {one.sd:.3f}"
            for one in self.result.meters
        ]
        lines.append("uncertainty:")
        for key, value in self.uncertainty(meters).items():
            if isinstance(value, list):
                lines += [f"  {key}:", *(f"    - {_inline(item)}" for item in value)]
            else:
                lines.append(f"  {key}: {value}")
        return "\n".join([*lines, ""])


def _plain(distribution: Distribution) -> dict[str, dict[str, float]]:
    kind = str(distribution.WhichOneof("kind"))
    shape = getattr(distribution, kind)
    names = (field.name for field in shape.DESCRIPTOR.fields)
    return {kind: {name: float(f"{getattr(shape, name):.6g}") for name in names}}


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_inline(one)}" for key, one in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)
