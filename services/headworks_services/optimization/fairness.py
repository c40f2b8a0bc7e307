"""Chooses the study that runs next, and the one that makes way for it."""

import math
from collections import Counter
from collections.abc import Collection, Sequence

from headworks_services.optimization.store.leases import Entry

# A study is urgent once its deadline is this near.
_URGENT_S = 600.0
# Urgent studies start even when every slot is taken, up to this many for each slot.
_MOST_PER_SLOT = 4


def is_urgent(entry: Entry, now: float) -> bool:
    return entry.cancel_requested or (entry.due or math.inf) - now < _URGENT_S


def next_study(
    entries: Sequence[Entry],
    active: int,
    slots: int,
    pausable: Collection[str],
    had_a_turn: Collection[str],
    now: float,
) -> tuple[Entry, Entry | None] | None:
    """Return a free study for this replica to start, and one of its own to pause for it.

    Urgent studies come first, then projects with the fewest running, then whatever has run least.
    """
    running = Counter(entry.project for entry in entries if not entry.is_free)
    givers = sorted(
        (entry for entry in entries if entry.id in pausable and not is_urgent(entry, now)),
        key=lambda entry: (-running[entry.project], -entry.served_s),
    )

    def rank(entry: Entry) -> tuple[float, int, float]:
        due = entry.due or now if is_urgent(entry, now) else math.inf
        return due, running[entry.project], entry.served_s

    def owes(giver: Entry, taker: Entry) -> bool:
        lead = running[giver.project] - running[taker.project]
        # With the factor of two, long studies change places ever more rarely.
        has_run_longer = giver.served_s > 2 * taker.served_s
        return lead > 1 or (has_run_longer and (lead > 0 or giver.project == taker.project))

    for taker in sorted((entry for entry in entries if entry.is_free), key=rank):
        if active < slots:
            return taker, None
        if is_urgent(taker, now) and active < _MOST_PER_SLOT * slots:
            return taker, next(iter(givers), None)
        for giver in givers:
            if giver.id in had_a_turn and owes(giver, taker):
                return taker, giver
    return None
