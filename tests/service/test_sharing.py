"""Limits, and the sharing of slots between studies and projects."""

import pytest

import headworks
from headworks_services.optimization.fairness import next_study
from headworks_services.optimization.store.leases import Entry
from tests.models import BASE, outcome, small_study, study
from tests.servers import eventually, served

TINY, LONG = study(BASE, sizes=(300,)), small_study(junctions=40)


def entry(id, served_s=0, due=None, cancel=False):
    """The first letter is the project. Capitals run, and the others wait."""
    return Entry(id, id[0].lower(), served_s, due, cancel, id.islower())


@pytest.mark.parametrize(
    ("entries", "slots", "had_a_turn", "expected"),
    [
        ([entry("a1"), entry("a2")], 1, "", ("a1", None)),
        ([entry("A1"), entry("a2"), entry("b1", 99)], 2, "", ("b1", None)),
        ([entry("A1", 50), entry("a2")], 1, "", None),
        ([entry("A1", 50), entry("A2", 90), entry("a3")], 2, "A1 A2", ("a3", "A2")),
        ([entry("A1", 50), entry("a2", 30)], 1, "A1", None),
        ([entry("A1", 20), entry("A2", 10), entry("b1", 999)], 2, "A1", ("b1", "A1")),
        ([entry("A1", 999), entry("B1"), entry("b2")], 2, "A1", None),
        ([entry("A1", 50), entry("a2"), entry("a3", due=10)], 1, "", ("a3", "A1")),
        ([entry("A1", 50, due=5), entry("a2", due=10)], 1, "A1", ("a2", None)),
        ([entry("A1", 50), entry("a2", due=1e6)], 1, "", None),
        ([entry("A1", 50), entry("a2", 99, cancel=True)], 1, "", ("a2", "A1")),
    ],
)
def test_who_runs_next_and_who_makes_way(entries, slots, had_a_turn, expected):
    running = [one.id for one in entries if not one.is_free]
    choice = next_study(entries, len(running), slots, running, had_a_turn.split(), now=0)
    assert (choice and tuple(one and one.id for one in choice)) == expected


def one_slot(server, *options):
    behind = ("--simulation", server.address, "--sampling", server.address)
    return served("optimization", *behind, "--slots", "1", *options)


def test_a_long_study_makes_way_for_short_ones_and_loses_nothing_by_it(server, client):
    with (
        one_slot(server, "--turn-seconds", "0.1") as small,
        headworks.connect(small.address) as ours,
    ):
        endless = ours.submit(LONG, time_limit_s=10_000)
        eventually(lambda: endless.progress().evaluations)
        interrupted = ours.submit(LONG, evaluations=60_000)
        eventually(lambda: interrupted.progress().evaluations)
        assert ours.submit(TINY).result().designs
        assert outcome(interrupted.result()) == outcome(
            client.submit(LONG, evaluations=60_000).result()
        )
        assert not endless.progress().has_ended


def test_limits_refuse_at_once_and_a_deadline_passes_the_queue(server):
    limits = ("--max-queued", "2", "--max-message-mib", "1", "--turn-seconds", "10000")
    with one_slot(server, *limits) as small, headworks.connect(small.address) as client:
        running = client.submit(LONG, time_limit_s=10_000)
        eventually(lambda: running.progress().evaluations)
        cancelled, waiting = (client.submit(LONG, time_limit_s=10_000) for _ in range(2))
        for call, words in [
            (lambda: client.submit(TINY), "2 studies are queued"),
            (lambda: client.upload_network(b";" * 2**21), "larger than max"),
        ]:
            with pytest.raises(headworks.ServerError, match=words) as caught:
                call()
            assert caught.value.code.name == "RESOURCE_EXHAUSTED"
        cancelled.cancel()
        assert (cancelled.result().designs, waiting.progress().state) == ([], "queued")
        assert client.submit(TINY, deadline_s=100).result().designs
        eventually(lambda: waiting.progress().evaluations)
        waiting.delete()
        eventually(lambda: running.progress().state == "running")
