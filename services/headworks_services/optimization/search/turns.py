"""Lets two methods share one archive and one budget."""

import numpy as np

from headworks_services.optimization.search.archive import Archive
from headworks_services.optimization.search.interface import (
    Batch,
    Scored,
    Search,
    State,
    nested,
    part,
)

# The main method's candidates between two batches of the other's
_LEAST_PAUSE, _MOST_PAUSE = 4.0, 256.0


class TakingTurns:
    """The second method gets more turns while it adds to the archive's best."""

    def __init__(self, main: Search, second: Search, archive: Archive) -> None:
        self._methods, self._archive = (main, second), archive
        self._wait, self._pause = 0.0, _LEAST_PAUSE
        self._out: list[int] = []

    def ask(self) -> Batch:
        turn = int(self._wait <= 0 and len(self._archive.members) > 0)
        batch = self._methods[turn].ask()
        self._wait = max(
            self._wait + (self._pause if turn else -max(len(batch.genes), 1)), -_MOST_PAUSE
        )
        self._out.append(turn)
        return batch

    def tell(self, scored: Scored) -> None:
        turn, members = self._out.pop(0), self._archive.members
        self._methods[turn].tell(scored)
        if turn and scored.objectives.size:
            best = members.genes[: None if members.objectives.shape[1] > 1 else 1]
            gained = {row.tobytes() for row in best} & {row.tobytes() for row in scored.genes}
            self._pause = float(
                np.clip(self._pause * (0.5 if gained else 1.2), _LEAST_PAUSE, _MOST_PAUSE)
            )

    def state(self) -> State:
        own = {"schedule": np.array([self._wait, self._pause, *self._out])}
        return (
            own
            | nested("main", self._methods[0].state())
            | nested("second", self._methods[1].state())
        )

    def restore(self, state: State) -> None:
        self._wait, self._pause, *out = state["schedule"].tolist()
        self._out = list(map(int, out))
        for name, method in zip(("main", "second"), self._methods, strict=True):
            method.restore(part(name, state))
