"""The LLVM IR of what a transition does: its channel operation, its move and its effects."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from iocheck.codegen import workspace as ws
from iocheck.codegen.function import Function, Value
from iocheck.codegen.pieces import emit_each, pieces, weight_of
from iocheck.dve.system import Element, Expression, Sync, Transition, Type, Variable, parts
from iocheck.search.model import MOVER_BITS


def _mask(kind: Type) -> int:
    return (1 << kind.bits) - 1


def _inputs(effects: Iterable[tuple[Element, Expression]]) -> Iterator[Expression]:
    for target, value in effects:
        yield from (target.subscript, value)


def variables_read(effects: Iterable[tuple[Element, Expression]]) -> set[Variable]:
    return {part.variable for e in _inputs(effects) for part in parts(e) if isinstance(part, Element)}


def _each_value(sync: Sync) -> list[list[int]]:
    fields = sync.values or sync.targets
    return pieces(range(len(fields)), lambda number: weight_of([fields[number]]))


def write_message(f: Function, sync: Sync) -> None:
    """Leave the values of a rendezvous in the workspace, for its receiver."""

    def write(f: Function, number: int) -> None:
        value, types = f.value(sync.values[number]), sync.channel.types
        f.store(f.wrap(value, types[number]) if types else f.widen(value), f.areas.message, number)

    emit_each(f, _each_value(sync), write)


def use_buffer(f: Function, sync: Sync) -> None:
    """Change a buffered channel in the successor. Its unpacked values stay, so a receiver reads them there."""
    channel, values = sync.channel, f.areas.values
    assert channel.length is not None
    length_slot = channel.length.slot

    def send(f: Function, number: int) -> None:
        queue = channel.queues[number]
        slot = f.let(f"add i64 {f.load(values, length_slot)}, {queue.slot}")
        f.put(slot, f.wrap(f.value(sync.values[number]), queue.type), _mask(queue.type))

    def shift(f: Function, number: int) -> None:
        queue, length = channel.queues[number], f.load(values, length_slot)
        before, loop, done, index = f.block, f.label(), f.label(), f"%{f.label()}"
        f.do(f"br label %{loop}")
        f.enter(loop)
        f.do(f"{index} = phi i64 [0, %{before}], [{index}.next, %{loop}]")
        f.do(f"{index}.next = add i64 {index}, 1")
        more = f.let(f"icmp slt i64 {index}.next, {length}")
        slot = f.let(f"add i64 {index}, {queue.slot}")
        f.put(slot, f.let(f"select i1 {more}, i64 {f.load(values + 1, slot)}, i64 0"), _mask(queue.type))
        f.do(f"br i1 {more}, label %{loop}, label %{done}")
        f.enter(done)

    f.put_code(length_slot, f.let(f"add i64 {f.load(values, length_slot)}, {1 if sync.sends else -1}"))
    emit_each(f, _each_value(sync), send if sync.sends else shift)


class Action:
    """Stores the message, moves, and runs the effects.

    The unpacked values change only where a later expression reads them. They are put back at the end or,
    for a receiver whose sender reads `partner_reads`, by the driver.
    """

    def __init__(
        self, transition: Transition, synchronous: bool, partner_reads: set[Variable] | None
    ) -> None:
        self._transition, self._synchronous, self._partner_reads = transition, synchronous, partner_reads
        sync, effects = transition.sync, transition.effects
        self._last_read = {v: at for at, effect in enumerate(effects) for v in variables_read([effect])}
        self._received = _each_value(sync) if sync and not sync.sends else [[]]
        self._effects = pieces(range(len(effects)), lambda at: weight_of(effects[at]))
        # Registers do not reach across functions, so then the old values go to the workspace.
        self._is_spread = len(self._received) > 1 or len(self._effects) > 1
        self._undo: list[tuple[Value, str]] = []
        self._places: dict[int, Value] = {}

    def emit(self, f: Function) -> None:
        transition, control = self._transition, self._transition.process.control
        restores = self._partner_reads is None
        mark = f.load(ws.UNDO_COUNT) if self._is_spread and restores else None
        if number := f.context.movers.get(transition.process):
            _note_mover(f, number)
        emit_each(f, self._received, self._locate)
        emit_each(f, self._received, self._receive)
        if transition.target != transition.source:
            f.put_code(control.slot, transition.target)
            self._show(f, control, control.slot, transition.target, -1)
        emit_each(f, self._effects, self._run_effect)
        for slot, old in reversed(self._undo):
            f.store(old, f.areas.values, slot)
        if mark:
            _undo_down_to(f, mark)

    def _locate(self, f: Function, number: int) -> None:
        """The indices of a message's targets are computed before any of it is stored."""
        assert self._transition.sync is not None
        self._places[number] = f.slot(self._transition.sync.targets[number])
        if self._is_spread:
            f.store(self._places[number], f.areas.places, number)

    def _receive(self, f: Function, number: int) -> None:
        sync = self._transition.sync
        assert sync is not None
        slot = f.load(f.areas.places, number) if self._is_spread else self._places[number]
        if sync.channel.capacity:
            value = f.read(sync.channel.queues[number].slot)
        else:
            value = f.narrow(f.load(f.areas.message, number))
        self._assign(f, sync.targets[number].variable, slot, value, -1)

    def _run_effect(self, f: Function, position: int) -> None:
        target, expression = self._transition.effects[position]
        self._assign(f, target.variable, f.slot(target), f.value(expression), position)

    def _assign(self, f: Function, variable: Variable, slot: Value, value: Value, position: int) -> None:
        value = f.stored(value, variable.type)
        if self._synchronous and variable.owner is None:
            _claim(f, slot)
        f.put(slot, value, _mask(variable.type))
        self._show(f, variable, slot, value, position)

    def _show(self, f: Function, variable: Variable, slot: Value, value: Value, position: int) -> None:
        if self._last_read.get(variable, -1) > position or variable in (self._partner_reads or ()):
            old = f.load(f.areas.values, slot)
            if self._is_spread or self._partner_reads is not None:
                f.append(ws.UNDO_COUNT, f.areas.undo, slot, old)
            else:
                self._undo.append((slot, old))
            f.store(value, f.areas.values, slot)


def _note_mover(f: Function, number: int) -> None:
    place = f.let(f"getelementptr [1 x i64], ptr {f.out}, i64 {f.load(ws.WIDTH)}, i64 -1")
    earlier = f.let(f"shl i64 {f.let(f'load i64, ptr {place}')}, {MOVER_BITS}")
    f.do(f"store i64 {f.let(f'or i64 {earlier}, {number}')}, ptr {place}")


def _undo_down_to(f: Function, mark: str) -> None:
    test, body, done = f.label(), f.label(), f.label()
    f.do(f"br label %{test}")
    f.enter(test)
    count = f.load(ws.UNDO_COUNT)
    f.do(f"br i1 {f.let(f'icmp eq i64 {count}, {mark}')}, label %{done}, label %{body}")
    f.enter(body)
    last = f.let(f"sub i64 {count}, 1")
    f.store(f.load(f.areas.undo + 1, last, 2), f.areas.values, f.load(f.areas.undo, last, 2))
    f.store(last, ws.UNDO_COUNT)
    f.do(f"br label %{test}")
    f.enter(done)


def _claim(f: Function, slot: Value) -> None:
    """Fail if another process wrote the slot in this step. Each step starts a new block of serials."""
    writer, serial = f.load(f.areas.writers, slot), f.load(ws.SERIAL)
    same_step = f.let(f"icmp ult i64 {f.let(f'xor i64 {writer}, {serial}')}, {ws.SERIALS_PER_STEP}")
    f.require(f.let(f"icmp eq i1 {same_step}, {f.let(f'icmp eq i64 {writer}, {serial}')}"))
    f.store(serial, f.areas.writers, slot)
