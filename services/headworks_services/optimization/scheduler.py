"""Runs queued studies, a few at a time, and knows their state between checkpoints."""

import copy
import logging
import queue
import threading
from collections.abc import Callable, Iterator

import grpc

from headworks.v1 import optimization_pb2 as pb
from headworks_services.optimization.backends import Backends
from headworks_services.optimization.search.interface import State
from headworks_services.optimization.store.studies import UNFINISHED, Store, StudyNotFoundError
from headworks_services.optimization.study_run import PausedError, Signals, StudyRun
from headworks_services.serving.errors import ServiceError

_log = logging.getLogger(__name__)

_STUDIES_AT_ONCE = 4
_RETRY_AFTER_S = 2.0
_WAKE_WATCHERS_S = 1.0
_AWAY = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)


class Scheduler:
    def __init__(self, store: Store, backends: Backends) -> None:
        self._store, self._backends = store, backends
        self._queue: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._signals: dict[str, Signals] = {}
        self._live: dict[str, pb.Study] = {}
        self._changed = threading.Condition()
        self._version = 0
        self._stopping = threading.Event()
        for id in store.unfinished():
            self.enqueue(id)

    def start(self) -> None:
        for _ in range(_STUDIES_AT_ONCE):
            threading.Thread(target=self._work, name="study", daemon=True).start()

    def stop(self, patience_s: float) -> None:
        """Checkpoint the studies that run."""
        self._stopping.set()
        for signals in list(self._signals.values()):
            signals.pause.set()
        with self._changed:
            self._changed.wait_for(lambda: not self._live, patience_s)

    def enqueue(self, id: str) -> None:
        self._signals[id] = Signals()
        self._queue.put(id)

    def study(self, id: str) -> pb.Study:
        stored = self._store.study(id)
        return self._live.get(id, stored) if stored.state in UNFINISHED else stored

    def watch(self, id: str, is_wanted: Callable[[], bool]) -> Iterator[pb.Study]:
        last = None
        while is_wanted():
            version = self._version
            if (study := self.study(id)) != last:
                yield (last := study)
            if study.state not in UNFINISHED:
                return
            with self._changed:
                if version == self._version:
                    self._changed.wait(_WAKE_WATCHERS_S)

    def cancel(self, id: str) -> None:
        self._store.request_cancel(id)
        with self._changed:
            study = self.study(id)
            if signals := self._signals.get(id):
                signals.cancel.set()
            if study.state == pb.Study.STATE_QUEUED:
                study.state = pb.Study.STATE_CANCELLED
                self._store.save(study)
                self._publish(id, None)

    def delete(self, id: str) -> None:
        self._store.delete(id)
        if signals := self._signals.get(id):
            signals.pause.set()
        self._publish(id, None)

    def _publish(self, id: str, study: pb.Study | None) -> None:
        with self._changed:
            if study is None:
                self._live.pop(id, None)
            else:
                self._live[id] = copy.deepcopy(study)
            self._version += 1
            self._changed.notify_all()

    def _work(self) -> None:
        while (id := self._queue.get()) and not self._stopping.is_set():
            signals = self._signals[id]
            try:
                while not self._attempt(id) and not self._stopping.wait(_RETRY_AFTER_S):
                    pass
            except (PausedError, StudyNotFoundError):
                pass
            except Exception as error:
                self._fail(id, error)
            finally:
                if self._signals.get(id) is signals:
                    del self._signals[id]
                self._publish(id, None)

    def _attempt(self, id: str) -> bool:
        """Run a study from its checkpoint. Return False if a service that it needs is away."""
        store, signals = self._store, self._signals[id]
        with self._changed:
            study = store.study(id)
            if study.state not in UNFINISHED:
                return True
            study.state = pb.Study.STATE_RUNNING
            store.save(study)
            self._publish(id, study)
        if store.is_cancel_requested(id):
            signals.cancel.set()

        def report(progress: pb.Progress) -> None:
            study.progress.CopyFrom(progress)
            self._publish(id, study)

        def checkpoint(progress: pb.Progress, state: State) -> None:
            study.progress.CopyFrom(progress)
            store.save(study, state)

        saved = store.checkpoint(id)
        try:
            run = StudyRun(store.spec(id), self._backends, signals, report, checkpoint)
            designs = run.run(store.summary(id).search, study, saved)
        except grpc.RpcError as error:
            if error.code() not in _AWAY:
                raise
            _log.warning("study %s waits for a service: %s", id, error.details())
            return False
        study.state = (
            pb.Study.STATE_CANCELLED if signals.cancel.is_set() else pb.Study.STATE_SUCCEEDED
        )
        store.save(study, results=designs)
        return True

    def _fail(self, id: str, error: Exception) -> None:
        _log.error("study %s failed", id, exc_info=error)
        cause = (
            str(error)
            if isinstance(error, ServiceError)
            else f"{type(error).__name__}; see the server's log"
        )
        try:
            study = self._store.study(id)
            study.state = pb.Study.STATE_FAILED
            study.error = str(error.details()) if isinstance(error, grpc.RpcError) else cause
            self._store.save(study)
        except Exception:
            _log.exception("the failure of study %s could not be recorded", id)
