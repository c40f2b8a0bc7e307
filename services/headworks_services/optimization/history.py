"""A bounded record of how a search converges."""

import numpy as np

from headworks.v1.optimization_pb2 import Progress

_MOST_MILESTONES = 60


def add_milestone(progress: Progress) -> None:
    """Note the present. A full history loses the moment whose neighbours are closest."""
    history = progress.history
    if history and history[-1].evaluations == progress.evaluations:
        return
    history.add(
        stage=progress.stage,
        evaluations=progress.evaluations,
        best=progress.best,
        front_size=progress.front_size,
    )
    if len(history) > _MOST_MILESTONES:
        # The root keeps more of the start, where most happens.
        places = np.sqrt([one.evaluations for one in history])
        del history[1 + int(np.argmin(places[2:] - places[:-2]))]
