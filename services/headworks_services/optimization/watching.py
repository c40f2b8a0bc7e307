"""Streams of studies' states. All watchers of one study share their readings of the database."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping

import grpc
from prometheus_client import Gauge

from headworks.v1 import optimization_pb2 as pb
from headworks_services.optimization.store.studies import UNFINISHED, Studies
from headworks_services.optimization.turn import Turn
from headworks_services.serving.errors import ServiceError

# How soon a watcher notices what another replica has done.
_POLL_S = 0.5
# Each holds a thread, and half of the server's are kept for other calls.
_MOST_WATCHERS = 500
_WATCHERS = Gauge("headworks_watchers", "Open WatchStudy calls on this replica.")


def latest(stored: pb.Study, lease: str | None, turn: Turn | None) -> pb.Study:
    """A turn that holds the study's lease knows more than the database."""
    return turn.study if turn and turn.lease.token == lease else stored


class _Feed:
    """One study's watchers, and its last reading."""

    def __init__(self, id: str) -> None:
        self.watchers: set[threading.Event] = set()
        self.good_until = -math.inf
        self._id, self._lock = id, threading.Lock()
        self._reading: tuple[pb.Study, str | None] | None = None
        self._turn: Turn | None = None

    def read(self, studies: Studies, turns: Mapping[str, Turn], afresh: bool) -> pb.Study:
        with self._lock:
            turn, now = turns.get(self._id), time.monotonic()
            if afresh or not self._reading or turn is not self._turn or now >= self.good_until:
                # Set first, so that a change during the reading counts and an error leaves none.
                self._reading, self._turn, self.good_until = None, turn, now + _POLL_S
                self._reading = studies.with_lease(self._id)
            return latest(*self._reading, turn)


class Watches:
    def __init__(self, turns: Mapping[str, Turn], stopping: threading.Event) -> None:
        self._turns, self._stopping = turns, stopping
        self._feeds: dict[str, _Feed] = {}
        self._lock = threading.Lock()

    def wake(self, id: str, is_stored: bool = False) -> None:
        """Tell a study's watchers of a change in its turn, or in the database."""
        with self._lock:
            if feed := self._feeds.get(id):
                if is_stored:
                    feed.good_until = -math.inf
                for change in feed.watchers:
                    change.set()

    def watch(self, studies: Studies, id: str, is_wanted: Callable[[], bool]) -> Iterator[pb.Study]:
        last, change = None, threading.Event()
        with self._lock:
            if sum(len(feed.watchers) for feed in self._feeds.values()) >= _MOST_WATCHERS:
                message = f"{_MOST_WATCHERS} watches are open, the server's limit; poll GetStudy"
                raise ServiceError(grpc.StatusCode.RESOURCE_EXHAUSTED, "TOO_MANY_WATCHERS", message)
            feed = self._feeds.setdefault(id, _Feed(id))
            feed.watchers.add(change)
        _WATCHERS.inc()
        try:
            while is_wanted():
                if self._stopping.is_set():
                    message = "the server is stopping"
                    raise ServiceError(grpc.StatusCode.UNAVAILABLE, "STOPPING", message)
                change.clear()
                # A watcher's first reading is its own, which refuses another project's study.
                study = feed.read(studies, self._turns, afresh=last is None)
                if study != last:
                    yield (last := study)
                if study.state not in UNFINISHED:
                    return
                change.wait(_POLL_S)
        finally:
            _WATCHERS.dec()
            with self._lock:
                feed.watchers.remove(change)
                if not feed.watchers:
                    del self._feeds[id]
