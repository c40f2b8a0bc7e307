"""A search must not end with designs that only the population solver likes."""

import numpy as np
import pytest

import headworks
from headworks.v1 import optimization_pb2 as pb
from headworks.wire.channels import open_channel
from headworks_services.optimization.audit import Audit
from headworks_services.optimization.backends import Backends
from headworks_services.optimization.settings import with_defaults
from headworks_services.optimization.study_run import PausedError, Signals, StudyRun
from headworks_services.searching.archive import Archive
from headworks_services.searching.interface import Scored
from tests import stock
from tests.models import random_network, study

DAY = random_network(np.random.default_rng(3), junctions=8, loops=2).replace(
    "[END]", "[PATTERNS]\n1 1 2 3\n[TIMES]\nDuration 2\n"
)


def sizing(least_m, **more):
    limits = [{"pressure": {"min": f"{least_m} m"}}]
    return study(DAY, constraints=limits, search={"algorithm": "ga", "evaluations": 900}, **more)


def test_the_summary_says_which_engine_searched_and_what_epanet_made_of_it(client):
    fast = client.submit(sizing(20)).result().summary()
    assert (fast["engine"], fast["audit"]["rejected"]) == ("population", 0)
    assert "every part of this model" in fast["engine_reason"]
    assert fast["audit"]["checked"] >= 1
    slow = client.submit(sizing(20, simulation={"engine": "epanet"})).result().summary()
    assert (slow["engine"], slow["engine_reason"]) == ("epanet", "the study asks for it")
    assert slow["audit"]["checked"] == 0


def test_the_population_solver_is_refused_where_it_would_do_nothing(client):
    tank = "[TANKS]\nT 70 2 0 9 9 0\n[PIPES]\nRiser T J1 9 200 99\n[MIXING]\nT FIFO\n[END]"
    asked = study(DAY + tank, ["water_age"], simulation={"engine": "population"})
    with pytest.raises(headworks.InputError, match="a tank is not completely mixed"):
        client.submit(asked)


def test_a_problems_second_id_scores_it_with_epanet(compiled):
    fast, slow = compiled(sizing(50)), compiled(sizing(50, simulation={"engine": "epanet"}))
    genes = fast.at_random(np.random.default_rng(0), 20)
    own, theirs = fast.evaluate(genes)[1], slow.evaluate(genes)[1]
    fast.id = fast.problem.epanet_problem_id
    assert fast.evaluate(genes)[1].tolist() == theirs.tolist() != own.tolist()
    assert not slow.problem.epanet_problem_id


class Disagreeing(Backends):
    """Has EPANET hold a limit 30 m higher than the population solver does."""

    def compile(self, problem, search_s=0):
        response = super().compile(problem, search_s)
        stricter = super().compile(sizing(50).spec.problem).compiled
        response.compiled.epanet_problem_id = stricter.epanet_problem_id
        return response


@pytest.mark.parametrize("pauses", [False, True])
def test_a_search_goes_on_with_epanet_if_that_rejects_most_of_its_designs(server, pauses):
    spec, channel = sizing(20).spec, open_channel(server.address)
    backends, signals = Disagreeing(channel, channel), Signals()
    spec.search.CopyFrom(with_defaults(spec.search, backends.compile(spec.problem).compiled))
    saved, designs = [(pb.Progress(), None)], None
    signals.pause.is_set = lambda: pauses and run.progress.evaluations > saved[-1][0].evaluations
    while designs is None:
        run = StudyRun(spec, backends, signals, lambda _: None, lambda *all: saved.append(all), 99)
        try:
            designs = run.run(spec.search, pb.Study(progress=saved[-1][0]), saved[-1][1])
        except PausedError:
            continue
    assert run.progress.audit.switched
    assert stock.run(designs[0].inp).pressure_m.min() >= 50


def front_of(count):
    places = np.arange(float(count))
    archive = Archive(places[:, None], 2, 100)
    archive.add(Scored(places[:, None], np.column_stack([places, -places]), np.zeros(count)))
    return archive


def rejecting(*places):
    return lambda genes: Scored(genes, genes, np.isin(genes[:, 0], places) * 1.0)


def test_a_rejected_design_leaves_the_front_and_an_approved_one_is_not_run_again():
    archive, tally = front_of(3), pb.Audit()
    audit = Audit(archive, rejecting(1))
    assert audit.finds_sound(5000, tally) and audit.finds_sound(10_000, tally)
    assert archive.members.genes.tolist() == audit.approved.members.genes.tolist() == [[0], [2]]
    assert (tally.checked, tally.rejected) == (3, 1)


def test_one_rejection_is_no_reason_to_distrust_the_solver():
    archive, tally = front_of(20), pb.Audit()
    assert Audit(archive, rejecting(0)).finds_sound(256, tally)
    assert (tally.checked, tally.rejected, len(archive.members)) == (7, 1, 19)
