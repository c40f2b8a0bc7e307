"""Runs benchmarks, and writes their tables into docs/performance*.md."""

import argparse
import os
import re
import timeit
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from benchmarks import (
    calibration,
    controls,
    districts,
    engines,
    gateway,
    growth,
    inspection,
    memory,
    networks,
    operations,
    overheads,
    periods,
    planning,
    refusals,
    rehabilitation,
    release,
    report,
    search,
    service,
    service_scaling,
    soak,
    whole_studies,
)

PAGES = sorted((Path(__file__).parent.parent / "docs").glob("performance*.md"))
BENCHMARKS = {
    "periods": periods.periods,
    "agreement": periods.agreement,
    "whole_studies": whole_studies.whole_studies,
    "growth": growth.growth,
    "speed_up": release.speed_up,
    "steady": release.steady,
    "sizing": search.sizing,
    "layout": search.layout,
    "inspection": inspection.inspection,
    "checks": rehabilitation.checks,
    "d_town": rehabilitation.d_town,
    "correlated_tank": rehabilitation.correlated_tank,
    "fire": rehabilitation.fire,
    "leakage": operations.leakage,
    "scada_loop": operations.scada_loop,
    "fire_flow": planning.fire_flow,
    "master_plan": planning.master_plan,
    "published_schedules": controls.published_schedules,
    "modulation": controls.modulation,
    "calibration": calibration.calibration,
    "calibration_repeats": calibration.calibration_repeats,
    "calibration_chlorine": calibration.calibration_chlorine,
    "report": report.report,
    "districts": districts.districts,
    "e_town": districts.e_town,
    "soak": soak.soak,
    "memory": memory.memory,
    "long_study": memory.long_study,
    "refusals": refusals.refusals,
    "load": service.load,
    "dispatch": service_scaling.dispatch,
    "gateway": gateway.gateway,
    "engines": engines.engines,
    "workers": engines.workers,
    "overheads": overheads.overheads,
    "networks": networks.networks,
}


def _machine() -> str:
    """Name the processor, and time a fixed loop so that tables can be compared."""
    described = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", described)[1]
    vectors = "AVX-512" if "avx512f" in described else "AVX2" if "avx2" in described else "no AVX2"
    loop_s = min(timeit.repeat("sum(range(10**6))", number=1, repeat=9))
    return f"*{model} with {vectors}; `sum(range(10**6))` takes {loop_s * 1000:.0f} ms.*"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(BENCHMARKS)}; all by default")
    parser.add_argument("--data", type=Path, help="the folder of public benchmark files")
    parser.add_argument("--seeds", type=int, default=5, help="with other than 5, only print")
    parser.add_argument(
        "--share", type=float, default=1, help="of its time limit that a long study gets"
    )
    options = parser.parse_args()
    options.data = options.data and options.data.resolve()
    names = options.names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()}")
    if options.data is None and names != ["layout"]:
        parser.error("all but 'layout' need --data; docs/performance.md says what it holds")
    for name in names:
        lines = []
        for row in BENCHMARKS[name](options):
            lines += [f"| {' | '.join(row)} |"] + ["|---" * len(row) + "|"] * (not lines)
            print(lines[-2 if len(lines) == 2 else -1], flush=True)
        if options.seeds == 5:
            marked = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
            table = "\n".join([*lines, "", _machine(), ""])
            for page in PAGES:
                page.write_text(re.sub(marked, table, page.read_text(), count=1))


if __name__ == "__main__":
    main()
