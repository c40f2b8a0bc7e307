"""Whether every public network agrees with stock EPANET, or is diagnosed."""

import time
from collections import defaultdict

import headworks
from tests.models import packaged_networks
from tests.stock import disagreement


def networks(options):
    verdicts = defaultdict(list)
    with headworks.local() as client:
        for path in [*packaged_networks(), *sorted((options.data / "networks").rglob("*.inp"))]:
            started = time.monotonic()
            outcome = client.simulate(path)
            taken = time.monotonic() - started
            assert not (cause := disagreement(path, outcome)), f"{path.name}: {cause}"
            if outcome.valid:
                verdicts["agrees"].append(path.stem)
                continue
            codes = sorted({notice.code for notice in outcome.notices if notice.is_error})
            tanks = [notice.id for notice in outcome.notices if notice.code == "tiny_steps"]
            blame = f" (in {taken:.0f} s, naming {', '.join(tanks)})" if tanks else ""
            verdicts[", ".join(codes)].append(path.stem + blame)
    yield ["Outcome", "Networks"]
    yield ["agrees with stock EPANET", f"{len(verdicts.pop('agrees'))} files"]
    for codes, names in verdicts.items():
        yield [f"refused: {codes}", ", ".join(names)]
