"""The semi-external mode: whether its bits fit, and the algorithms on top of the perfect hash."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from iocheck.extmem.hashing.perfect_hash import PerfectHash, build_hash, hash_bytes, partition_size
from iocheck.extmem.machine import Machine, TooLittleMemory
from iocheck.extmem.runs.compaction import reduce_to
from iocheck.extmem.runs.run import Run, held, total
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.search.cycles.ddfs import double_dfs, mark_bytes
from iocheck.search.cycles.owcty import Round, owcty
from iocheck.search.cycles.semi_owcty import COUNTER_BITS, counter_bytes, semi_external_round
from iocheck.search.model import Model


@stored("Footprint")
@dataclass
class Footprint:
    """What is in RAM for `states` states, which are those of the fullest rank. `counter_bits` is 0 for one mark a state."""

    states: int
    partition: int
    hash_bytes: int
    counter_bits: int

    @classmethod
    def least(cls, machine: Machine, model: Model, runs: Sequence[Run], counters: bool) -> Footprint:
        states = machine.peers.most(held(runs))
        partition = machine.peers.least(partition_size(machine, model.width))
        return cls(
            states, partition, hash_bytes(states, model.width, partition), COUNTER_BITS[0] if counters else 0
        )

    @property
    def bytes(self) -> int:
        own = counter_bytes(self.states, self.counter_bits) if self.counter_bits else mark_bytes(self.states)
        return self.hash_bytes + own

    def widen_counters(self, room: int) -> None:
        wider = 2 * self.counter_bits
        if wider in COUNTER_BITS and self.hash_bytes + counter_bytes(self.states, wider) <= room:
            self.counter_bits = wider

    def require(self, machine: Machine) -> None:
        if self.bytes > machine.lendable_by_all():
            raise TooLittleMemory(f"the semi-external mode, for {self.states:,} states,", self.bytes)


def _hash_of(stage: Stage, states: Sequence[Run], footprint: Footprint) -> PerfectHash:
    with stage.machine.meter.phase("hash", total(states)):
        (run,) = stage.call("union", reduce_to, states, 1, on_disk=True)
        return stage.call("build", build_hash, run, footprint.partition)


def semi_ddfs(stage: Stage, model: Model, states: Sequence[Run], footprint: Footprint) -> Words | None:
    footprint.require(stage.machine)
    with stage.machine.lending(footprint.bytes):
        return stage.call("ddfs", double_dfs, model, stage.call("hash", _hash_of, states, footprint))


def semi_owcty(
    stage: Stage, model: Model, states: Sequence[Run], accepting: Run, footprint: Footprint
) -> Run:
    """`states` must hold all that the accepting states reach."""
    machine = stage.machine
    room = stage.machine.lendable_by_all()
    footprint.require(machine)
    if not accepting.count:
        return accepting

    def one_round(stage: Stage, accepting: Run) -> Round:
        with machine.lending(footprint.bytes - footprint.hash_bytes):
            result = semi_external_round(stage, accepting, model, table, footprint.counter_bits)
            # The counters must go before their memory is given back.
            stage.set_state(None)
        if not result.exact and result.accepting.count:
            footprint.widen_counters(room)
        return result

    with machine.lending(footprint.hash_bytes):
        table = stage.call("hash", _hash_of, states, footprint)
        return stage.call("owcty", owcty, model, accepting, one_round)
