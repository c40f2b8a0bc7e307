"""Takes studies from the shared queue, keeps their leases, and knows their latest state."""

import contextlib
import logging
import threading
import time
from dataclasses import replace

from prometheus_client import Gauge

from headworks.v1 import optimization_pb2 as pb
from headworks_services.optimization.backends import Backends
from headworks_services.optimization.fairness import next_study
from headworks_services.optimization.store.database import Database, DatabaseAwayError
from headworks_services.optimization.store.leases import Entry, LeaseLostError, Queue
from headworks_services.optimization.store.studies import Studies
from headworks_services.optimization.turn import Turn
from headworks_services.optimization.watching import Watches, latest
from headworks_services.serving.memory import return_freed_memory
from headworks_services.serving.settings import Capacity

_log = logging.getLogger(__name__)

# How soon this replica notices what another has done.
_POLL_S = 0.5
_RENEW_EVERY_S = 1.0
_STUCK_AFTER_S = 300.0
_STUDIES = Gauge("headworks_studies", "Unfinished studies, over all replicas.", ["state"])


class Scheduler:
    def __init__(self, database: Database, backends: Backends, capacity: Capacity) -> None:
        self._queue = Queue(database, capacity.lease_s)
        self._backends, self._capacity = backends, capacity
        self._turns: dict[str, Turn] = {}
        self._wake, self._stopping = threading.Event(), threading.Event()
        self.watches = Watches(self._turns, self._stopping)
        self._thread = threading.Thread(target=self._work, name="scheduler", daemon=True)
        self._renewed = self._ticked = time.monotonic()

    def start(self) -> None:
        self._thread.start()

    def is_live(self) -> bool:
        return time.monotonic() - self._ticked < _STUCK_AFTER_S

    def stop(self, patience_s: float) -> None:
        """Checkpoint the studies that run, and hand them back to the queue."""
        give_up = time.monotonic() + patience_s
        self._stopping.set()
        self._wake.set()
        self._thread.join(patience_s)
        for turn in list(self._turns.values()):
            turn.signals.pause.set()
        while self._turns and time.monotonic() < give_up:
            time.sleep(0.02)
        for turn in list(self._turns.values()):
            with contextlib.suppress(LeaseLostError):
                turn.release()

    def changed(self, id: str) -> None:
        """Act at once on a change to a study that this replica has stored."""
        self._wake.set()
        self.watches.wake(id, is_stored=True)

    def study(self, studies: Studies, id: str) -> pb.Study:
        return latest(*studies.with_lease(id), self._turns.get(id))

    def _work(self) -> None:
        outage = ""
        while not self._stopping.is_set():
            self._wake.clear()
            try:
                self._tick()
                outage = ""
            except DatabaseAwayError as error:
                if outage != error.reason:
                    _log.warning("the queue waits", extra={"fields": {"cause": str(error)}})
                outage = error.reason
            except Exception:
                _log.exception("the queue could not be served")
            self._ticked = time.monotonic()
            self._wake.wait(min(_POLL_S, self._capacity.lease_s / 4))

    def _tick(self) -> None:
        # Taken before the entries are read, so that a turn that is missing from them is over.
        turns = self._turns.copy()
        entries = {entry.id: entry for entry in self._queue.entries()}
        for id, turn in turns.items():
            if id not in entries:
                turn.signals.pause.set()
                continue
            entries[id] = replace(entries[id], is_free=False)
            if entries[id].cancel_requested:
                turn.signals.cancel.set()
        if time.monotonic() - self._renewed >= min(_RENEW_EVERY_S, self._capacity.lease_s / 4):
            self._renewed = time.monotonic()
            for turn in turns.values():
                turn.renew()
        self._fill_slots(entries)
        queued = sum(entry.is_free for entry in entries.values())
        _STUDIES.labels("queued").set(queued)
        _STUDIES.labels("running").set(len(entries) - queued)

    def _fill_slots(self, entries: dict[str, Entry]) -> None:
        while not self._stopping.is_set():
            turns = self._turns.copy()
            active = {id: turn for id, turn in turns.items() if not turn.signals.pause.is_set()}
            choice = next_study(
                list(entries.values()),
                len(active),
                self._capacity.slots,
                pausable={id for id, turn in active.items() if turn.can_pause},
                had_a_turn={
                    id
                    for id, turn in active.items()
                    if turn.has_advanced and turn.seconds >= self._capacity.turn_s
                },
                now=time.time(),
            )
            if choice is None:
                return
            taker, giver = choice
            entries[taker.id] = replace(taker, is_free=False)
            if self._begin(taker) and giver:
                active[giver.id].signals.pause.set()
                del entries[giver.id]

    def _begin(self, entry: Entry) -> bool:
        if (lease := self._queue.claim(entry.id)) is None:
            return False
        turn = Turn(lease, entry, self._backends, lambda: self.watches.wake(entry.id))

        def run() -> None:
            try:
                turn.run()
            finally:
                del self._turns[entry.id]
                self.changed(entry.id)
                return_freed_memory()

        self._turns[entry.id] = turn
        threading.Thread(target=run, name="study", daemon=True).start()
        return True
