"""Makes the tape of a call, and reads each request's Hydraulics from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from headworks_services.simulation.engines.interface import Hydraulics, Need
from headworks_services.simulation.engines.population import records as r
from headworks_services.simulation.engines.population import spare_memory
from headworks_services.simulation.engines.population.batch import Request
from headworks_services.simulation.engines.population.model import Model
from headworks_services.simulation.engines.population.records import Records, Tape
from headworks_services.simulation.engines.population.water_age import Flows, add_age


def widths(model: Model, needs: Need) -> tuple[int, ...]:
    """Return the columns that a network takes in each array of a Tape, from `head` on."""
    network = model.network
    nodes, devices = len(network.node_ids), len(model.devices) * (Need.STATES in needs)
    return (
        nodes,
        len(model.sources),
        network.junction_count * bool(needs & (Need.DEMANDS | Need.AGE)),
        network.junction_count * bool(needs & (Need.DELIVERY | Need.AGE)),
        len(network.link_ids) * bool(needs & (Need.FLOWS | Need.AGE)),
        len(network.pump_list) * (Need.POWER in needs),
        devices,
        devices,
    )


def blank_tape(requests: Sequence[Request], needs: Need) -> Tape:
    rows = sum(request.room * request.variants.count for request in requests)
    columns = np.max([widths(model, needs) for model in {one.model for one in requests}], axis=0)
    ends = (np.cumsum(columns) * rows).tolist()
    room = spare_memory.floats(ends[-1])
    arrays = {
        name: room[end - rows * count : end].reshape(rows, count)
        for name, count, end in zip(Tape._fields[1:-1], columns.tolist(), ends, strict=True)
    }
    return Tape(time=np.empty(rows), supply=np.zeros((rows, columns[0]), np.uint8), **arrays)


class Reader:
    """Reads a call's results. Their arrays are views of the tape."""

    def __init__(self, runs: Records, tape: Tape, needs: Need) -> None:
        self._tape, self._needs = tape, set(needs)
        self._first, self._steps = runs["tape"].tolist(), runs["steps"].tolist()
        self._was_cut = runs["was_cut"].tolist()

    def hydraulics(self, request: Request, number: int) -> Hydraulics:
        """`number` is that of the request's first run."""
        variants, model, tape, needs = request.variants, request.model, self._tape, self._needs
        network, count, duration_s = model.network, variants.count, variants.duration_s
        first, steps = self._first[number], self._steps[number]

        def taped(array: NDArray[Any], columns: int) -> NDArray[Any]:
            if count == 1:
                return array[first : first + steps, :columns, None]
            return array[first : first + count, :columns].T[None]

        time_s = tape.time[first : first + steps].copy()
        # The last step may pass the duration.
        ends_s = np.minimum(time_s, duration_s)
        step_s = np.concatenate((ends_s[1:], (duration_s,))) - ends_s
        run = Hydraulics(time_s, step_s, taped(tape.head, len(network.node_ids)))
        run.supply_m3_s = taped(tape.outflow, len(model.sources))
        if Need.DEMANDS in needs:
            run.demand_m3_s = taped(tape.demand, network.junction_count)
        if Need.DELIVERY in needs:
            run.delivered_m3_s = taped(tape.delivered, network.junction_count)
        if Need.FLOWS in needs:
            run.flow_m3_s = taped(tape.flow, len(network.link_ids))
        if Need.POWER in needs:
            run.power_w = taped(tape.power, len(network.pump_list))
        if Need.STATES in needs:
            # Bytes, since a week of doubles for every pipe is slow to fill.
            run.link_state = np.empty((steps, len(network.link_ids), count), np.uint8)
            of_pipes = np.where(variants.is_open, r.OPEN, r.CLOSED)
            run.link_state[:, network.pipes] = of_pipes.astype(np.uint8)
            run.link_state[:, model.device_links] = taped(tape.status, len(model.devices))
            run.setting = taped(tape.setting, model.machines)
        if Need.AGE in needs:
            rows = slice(first, first + steps)
            flows = Flows(time_s, tape.flow[rows], tape.demand[rows], tape.outflow[rows])
            add_age(run, model, variants, flows, taped(tape.delivered, network.junction_count))
        if any(self._was_cut[number : number + count]):
            supply = taped(tape.supply, network.junction_count)
            run.cut_off, run.unserved = supply != r.SUPPLIED, supply == r.UNSERVED
        return run

    def failed(self, request: Request, number: int, reason: str) -> Hydraulics:
        """Return one step of zeros, as the EPANET engine does."""
        self._steps[number], self._was_cut[number] = 1, False
        for array in self._tape:
            array[self._first[number]] = 0
        run = self.hydraulics(request, number)
        run.failures[0] = reason
        return run
