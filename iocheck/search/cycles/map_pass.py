"""One pass of MAP that rides along with generation. It is the first half of `map-owcty`.

Each accepting state has a priority. When a layer is made, each of its states gets the greatest priority among itself and
its parents in the layer before, and no state is ever updated. A step that brings a priority back to its own state closes
an accepting cycle, as does a step from an accepting state to itself. Finding none proves nothing, so OWCTY follows.

In RAM such a pass is nearly free. On disk its values need a sort of their own, which would double the time of a check. So it
has a budget in proportion to the generation's work. Short of that, only a sample of the accepting states take part,
and values that have spread too far are dropped.

Invariant: a state's value is the priority of an accepting state from which it can be reached.

I/O: that of sorting a fixed share of the edges. It follows DiVinE's default.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass, field

import numpy as np

from iocheck import tuning
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.delivery.owners import all_rows
from iocheck.extmem.runs.passes import sweep
from iocheck.extmem.runs.run import Key, Run, Shape, Span
from iocheck.extmem.runs.set_kernels import MAX
from iocheck.extmem.runs.sink import Sink
from iocheck.extmem.runs.sorter import Sorter, sort_from
from iocheck.extmem.runs.streams import Lookup, selected, with_value
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.cycles import map_pass_kernels as kernels
from iocheck.search.model import Model
from iocheck.search.reach.expander import Expander
from iocheck.search.reach.expansion import state_cost
from iocheck.search.reach.expansion_kernels import CURSOR
from iocheck.search.reach.flood import Flooded, revisit, sorted_run
from iocheck.search.reach.search_state import Ride


@stored("Offers")
@dataclass
class Offers:
    """Successors with the greatest value that each is offered, and the least key at which a cycle has closed."""

    runs: list[Run] = field(default_factory=list)
    closed: Key | None = None


class MapPass:
    """It implements `Rider`. A carried row is a key and its value."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def over_layer(self, stage: Stage, ride: Ride | None, layer: Run) -> Ride:
        machine = stage.machine
        view = self._model.cycle_view()

        def take(span: Span, sink: Sink) -> None:
            lookup = Lookup(offers.runs)
            expander = Expander(machine, view)
            for keys in layer.chunks(span):
                values = lookup.values(keys)
                kernels.add_own_priorities(*expander.native, keys, len(keys), lot_bits, values)
                sink.push(selected(with_value(keys, values), values))

        credit = (
            ride.credit if ride else tuning.cycles.FIRST_MAP_STATES
        ) + layer.count // tuning.cycles.STATES_PER_MAP_STATE
        offers = Offers()
        if ride and 0 < ride.carried.count <= credit:
            offers = stage.call("offers", _offers, view, ride.carried)
            credit -= ride.carried.count
        is_affordable = tuning.cycles.LEAST_MAP_LAYERS * layer.count <= credit
        lot_bits = 0 if is_affordable else (layer.count // tuning.cycles.MAP_SAMPLE).bit_length()
        output = Output(Shape(view.width, MAX))
        (carried,) = stage.call("take", sweep, [layer], tuning.costs.OFFER, [output], take).runs
        return Ride(carried, np.array(offers.closed or [], np.int64).reshape(-1, view.width), credit)

    def over_flood(self, machine: Machine, ride: Ride | None, flooded: Flooded) -> Ride:
        view = self._model.cycle_view()
        again = revisit(Expander(machine, view), flooded)
        values = again.values
        for rows in all_rows(ride.carried) if ride else ():
            kernels.enter_values(
                rows, len(rows), view.width, again.rows, again.table, again.table_bits, values
            )
        closed = kernels.pass_through_flood(*again)
        last = slice(again.ends[-2], again.ends[-1])
        carried = selected(with_value(again.rows[last], values[last]), values[last])
        found = again.rows[closed : closed + 1].copy() if closed >= 0 else again.rows[:0].copy()
        credit = ride.credit if ride else tuning.cycles.FIRST_MAP_STATES
        return Ride(
            sorted_run(machine, Shape(view.width, MAX), carried), machine.peers.first_rows(found), credit
        )


def _offers(stage: Stage, view: Model, carried: Run) -> Offers:
    machine = stage.machine
    state = stage.state(Offers)
    lock = threading.Lock()

    def produce(rows: Words, sorter: Sorter) -> None:
        expander = Expander(machine, view)
        cursor = expander.cursor
        closed = np.full(view.width, -1, np.int64)
        while cursor[CURSOR.row] < len(rows):
            machine.poll()
            cursor[CURSOR.filled] = sorter.filled
            kernels.offer(*expander.native, rows, len(rows), sorter.rows, sorter.room, cursor, closed)
            sorter.filled = int(cursor[CURSOR.filled])
            if sorter.filled > sorter.room:
                sorter.flush()
        if closed[0] >= 0:
            with lock:
                state.closed = min(state.closed or closed.tolist(), closed.tolist())

    slack = view.successors.page_rows
    made = stage.call(
        "sort", sort_from, [carried], state_cost(view), carried.shape, produce, None, slack=slack
    )
    return Offers(made.runs, min(filter(None, machine.peers.gather(state.closed)), default=None))
