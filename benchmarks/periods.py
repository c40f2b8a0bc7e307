"""The population solver on extended periods: its speed, and its agreement with stock EPANET."""

import re
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from epanet import toolkit as en

from benchmarks.baselines import open_project
from headworks.v1 import network_pb2
from headworks.v1 import simulation_pb2 as pb
from headworks.wire.wording import clock
from headworks_services.simulation.checks.findings import Findings
from headworks_services.simulation.engines.interface import Need, Variants
from headworks_services.simulation.engines.population.engine import Population
from headworks_services.simulation.inspection.plain_run import simulate
from headworks_services.simulation.network.reading import read_network
from tests import stock
from tests.models import packaged, packaged_networks

ROUNDS, CANDIDATES, MAX_STEPS = 3, 64, 100_000
# The diameter that sizing problems give a pipe which is yet to be designed
_PLACEHOLDER = r"(?m)^(\s*(?:\S+[ \t]+){4})0\.0001\b"


def with_line(text, section, key, value):
    """Return a file's text with an option or a time set."""
    text = re.sub(rf"(?im)^\s*{key}\s.*$", "", text)
    return re.split(r"(?im)^\s*\[END\]", text)[0] + f"\n[{section}]\n{key} {value}\n"


def filed(text):
    message = network_pb2.Network(inp=text.encode("latin-1"))
    return Variants.as_filed(read_network(message, Findings())[1])


def processor_seconds(action):
    started = time.process_time()
    action()
    return time.process_time() - started


def bare_period(project, with_age):
    """Run a period, and fetch nothing."""
    en.initH(project, en.INITFLOW)
    if with_age:
        en.openQ(project)
        en.initQ(project, en.NOSAVE)
    step = 1
    while step:
        en.runH(project)
        if with_age:
            en.runQ(project)
        step = en.nextH(project)
        if with_age:
            en.nextQ(project)
    if with_age:
        en.closeQ(project)


def towns(data):
    networks = data / "networks"
    for name, path, hours in (
        ("C-Town", networks / "ctown.inp", 168),
        ("D-Town", networks / "d-town.inp", 168),
        ("Net3", packaged("Net3"), 168),
        ("Net6", packaged("Net6"), 96),
        ("ky4", packaged("ky4"), 24),
        ("L-Town", packaged("L-TOWN"), 24),
    ):
        yield f"{name}, {hours} h", with_line(path.read_text("latin-1"), "TIMES", "Duration", hours)


def periods(options):
    yield ["Network", "Toolkit, ms", "Ours, ms", "Times its rate", "With water age"]
    ratios = []
    for name, text in towns(options.data):
        (theirs, ours, ratio), (_, _, aged) = (_timed(text, age) for age in (False, True))
        ratios.append((ratio, aged))
        yield [name, f"{theirs * 1e3:.1f}", f"{ours * 1e3:.2f}", f"{ratio:.1f}", f"{aged:.1f}"]
    means = np.exp(np.log(ratios).mean(axis=0))
    yield ["geometric mean", "", "", *(f"{mean:.1f}" for mean in means)]


def _timed(text, with_age):
    """Each candidate has a twentieth of its pipes wider by a quarter."""
    today, random = filed(text), np.random.default_rng(1)
    network = today.network
    count = CANDIDATES if network.pipe_count < 2000 else CANDIDATES // 4
    factors = 1 + 0.25 * (random.random((count, *today.diameter_m.shape)) < 0.05)
    candidates = [replace(today, diameter_m=today.diameter_m * one) for one in factors]
    solver = Population(network, MAX_STEPS)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "town.inp").write_text(text, "latin-1")
        project = open_project(Path(folder, "town.inp"))
    en.setreport(project, "MESSAGES NO")
    en.setqualtype(project, en.AGE, "", "", "")
    pipes = [en.getlinkindex(project, id) for id in network.link_ids[: len(today.diameter_m)]]
    sizes = np.array([en.getlinkvalue(project, pipe, en.DIAMETER) for pipe in pipes])

    def ours():
        for run in solver.solve_each(candidates, Need.AGE if with_age else Need.HEADS):
            assert run.head_m.size

    def theirs(candidate):
        for pipe, size in zip(pipes, (sizes * factors[candidate, :, 0]).tolist(), strict=True):
            en.setlinkvalue(project, pipe, en.DIAMETER, size)
        return processor_seconds(lambda: bare_period(project, with_age))

    ours()
    rounds = [
        (np.mean([theirs(3 * at + one) for one in range(3)]), processor_seconds(ours) / count)
        for at in range(ROUNDS)
    ]
    return *np.median(rounds, axis=0), np.median(np.divide(*np.transpose(rounds)))


def agreement(options):
    """Yield the networks on which the two differ by more than 1 cm, 0.1% of energy or 1% of age."""
    yield ["Network", "Heads, m", "Energy", "Water age", "First cause", "EPANET and itself, m"]
    agreeing, listed = 0, set()
    for path in [*packaged_networks(), *sorted((options.data / "networks").rglob("*.inp"))]:
        request = pb.SimulateRequest(network={"inp": path.read_bytes()}, max_steps=5000)
        if not simulate(request).HasField("result"):
            continue
        # With the slips mended that stock EPANET would refuse
        document, _ = read_network(request.network, Findings())
        text = "".join(document.lines).encode(document.codec).decode("latin-1")
        text = re.sub(_PLACEHOLDER, r"\g<1>500", text)
        text = with_line(with_line(text, "OPTIONS", "Accuracy", 1e-5), "OPTIONS", "Trials", 500)
        if cells := _differences(text):
            if (row := (path.stem, *cells)) not in listed:
                listed.add(row)
                yield row
        else:
            agreeing += 1
    yield [f"{agreeing} others", "under 0.01", "under 0.1%", "under 1%", "", ""]


def _differences(text):
    variants = filed(text)
    needs = Need.POWER | Need.AGE if variants.duration_s else Need.POWER
    ours = Population(variants.network, MAX_STEPS).solve(variants, needs)
    if ours.failures:
        return [ours.failures[0], "", "", "", ""]
    theirs = stock.run(text.encode("latin-1"), bool(variants.duration_s), _without_chemical)
    times, own, other = np.intersect1d(ours.time_s, theirs.time_s, return_indices=True)
    gaps_m = np.abs(ours.head_m[own, :, 0] - theirs.head_m[other])
    if ours.cut_off is not None:
        gaps_m[:, : theirs.junctions][ours.cut_off[own, :, 0]] = 0
    gaps_m = gaps_m.max(axis=1)
    # At this accuracy stock EPANET may stop early, as unbalanced.
    step_s = ours.step_s * (ours.time_s < theirs.time_s[-1])
    kwh = ours.power_w.sum(axis=(1, 2)) @ step_s / 3.6e6
    energy = _share(kwh, theirs.power_kw @ theirs.step_s / 3600)
    age = 0.0
    if variants.duration_s:
        is_hour = theirs.time_s % 3600 == 0
        drawn = theirs.demand[is_hour, : theirs.junctions].clip(0)
        drawn = np.nan_to_num(drawn, nan=1.0)
        aged_h = ours.hourly_age_s[:, :, 0] / 3600
        if aged_h.shape == drawn.shape:
            age = _share(
                (aged_h * drawn).sum(), (theirs.age_h[is_hour, : theirs.junctions] * drawn).sum()
            )
    if gaps_m.max() <= 0.01 and energy <= 1e-3 and age <= 0.01:
        return []
    cause = _first_cause(ours.time_s, theirs.time_s, times[gaps_m > 0.01])
    own_gap_m = _own_gap_m(text.encode("latin-1"), theirs)
    return [f"{gaps_m.max():.3f}", f"{energy:.2%}", f"{age:.2%}", cause, f"{own_gap_m:.3f}"]


def _first_cause(ours_s, theirs_s, differing_s):
    """Tell whether the two put a step at different times before their heads differ."""
    count = min(len(ours_s), len(theirs_s))
    step = np.argmax(ours_s[:count] != theirs_s[:count])
    if step and theirs_s[step] <= differing_s.min(initial=10**9):
        apart_s = abs(ours_s[step] - theirs_s[step])
        return f"a switch {apart_s:.0f} s apart, at {clock(theirs_s[step])}"
    return f"heads, at {clock(differing_s[0])}" if len(differing_s) else ""


def _own_gap_m(inp, run):
    """Return how far stock EPANET's heads move when demand changes by a millionth."""

    def nudged(project):
        en.setoption(project, en.DEMANDMULT, en.getoption(project, en.DEMANDMULT) * (1 + 1e-6))

    other = stock.run(inp, prepare=nudged)
    _, one, two = np.intersect1d(run.time_s, other.time_s, return_indices=True)
    return np.abs(run.head_m[one] - other.head_m[two]).max()


def _without_chemical(project):
    """A file's initial concentrations would otherwise be read as ages."""
    if en.getqualtype(project)[0] != en.AGE:
        for node in range(1, en.getcount(project, en.NODECOUNT) + 1):
            en.setnodevalue(project, node, en.INITQUAL, 0)


def _share(ours, theirs):
    return abs(ours - theirs) / max(abs(theirs), 1e-9)
