"""The LLVM IR of a rule's body, and of the message that it sends."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import NamedTuple

from iocheck.codegen.scalar.function import Function, Value
from iocheck.codegen.scalar.pieces import emit_each, pieces, weight_of
from iocheck.codegen.scalar.workspace import SERIALS_PER_STEP, WS
from iocheck.core.expressions import variables_in
from iocheck.core.statements import Assign, FlatStatement, Shift, Statement, Store, flat
from iocheck.core.system import Offer, Rule
from iocheck.core.variables import Variable
from iocheck.search.model import MOVER_BITS


def variables_read(statements: Iterable[Statement]) -> set[Variable]:
    read = set()
    for statement in flat(statements):
        if isinstance(statement, Shift):
            read |= {statement.variable, *variables_in([statement.length])}
        else:
            read |= variables_in(
                own for target, value in statement.stores for own in (target.subscript, value)
            )
    return read


def most_stores(rule: Rule) -> int:
    return sum(len(own.stores) if isinstance(own, Assign) else own.variable.length for own in flat(rule.body))


def write_message(f: Function, offer: Offer) -> None:
    """Leave the values in the workspace, for the receiver."""

    def write(f: Function, number: int) -> None:
        value = f.value(offer.values[number])
        types = offer.port.types
        f.store(f.wrap(value, types[number]) if types else f.widen(value), f.areas.message, number)

    emit_each(f, pieces(range(len(offer.values)), lambda number: weight_of([offer.values[number]])), write)


class _Part(NamedTuple):
    """A stretch of a body that must stay in one function."""

    weight: int
    emit: Callable[[Function], None]


class Body:
    """It reads the unpacked values, and writes the fields of the successor's key.

    The unpacked values change only where something later reads them. They are put back at the end or, for a
    receiver whose senders read `partner_reads`, by the driver.
    """

    def __init__(self, rule: Rule, lockstep: bool, partner_reads: Collection[Variable] | None = None) -> None:
        self._rule = rule
        self._lockstep = lockstep
        self._partner_reads = partner_reads
        self._last_read = {
            variable: position for position, own in enumerate(rule.body) for variable in variables_read([own])
        }
        parts = [
            part for position, own in enumerate(flat(rule.body)) for part in self._parts_of(own, position)
        ]
        self._pieces = pieces(parts, lambda part: part.weight)
        # Registers reach neither across functions nor out of a loop, so then the workspace takes their place.
        self._uses_workspace = len(self._pieces) > 1 or any(
            isinstance(own, Shift) and self._is_read_later(own.variable, position)
            for position, own in enumerate(rule.body)
        )
        self._undo: list[tuple[Value, str]] = []
        self._computed: dict[int, tuple[Value, Value]] = {}

    def _parts_of(self, statement: FlatStatement, position: int) -> list[_Part]:
        if isinstance(statement, Shift):
            return [_Part(weight_of([statement.length]), partial(self._shift, statement, position))]
        if len(statement.stores) == 1:
            return [
                _Part(weight_of(statement.stores[0]), partial(self._assign, statement.stores[0], position))
            ]
        stores = list(enumerate(statement.stores))
        return [
            *(_Part(weight_of(store), partial(self._compute, store, number)) for number, store in stores),
            *(_Part(0, partial(self._store_computed, store, number, position)) for number, store in stores),
        ]

    def emit(self, f: Function) -> None:
        restores = self._partner_reads is None
        mark = f.load(WS.undo_count) if self._uses_workspace and restores else None
        if number := f.context.movers.get(self._rule.process):
            _note_mover(f, number)
        emit_each(f, self._pieces, lambda own, part: part.emit(own))
        for slot, old in reversed(self._undo):
            f.store(old, f.areas.values, slot)
        if mark:
            _undo_down_to(f, mark)

    def _assign(self, store: Store, position: int, f: Function) -> None:
        slot = f.slot(store.target)
        variable = store.target.variable
        self._store(f, variable, slot, f.stored(f.value(store.value), variable.type), position)

    def _compute(self, store: Store, number: int, f: Function) -> None:
        slot = f.slot(store.target)
        value = f.stored(f.value(store.value), store.target.variable.type)
        self._computed[number] = slot, value
        if self._uses_workspace:
            f.store(slot, f.areas.stores, number, 2)
            f.store(value, f.areas.stores + 1, number, 2)

    def _store_computed(self, store: Store, number: int, position: int, f: Function) -> None:
        slot, value = self._computed[number]
        if self._uses_workspace:
            slot = f.load(f.areas.stores, number, 2)
            value = f.load(f.areas.stores + 1, number, 2)
        self._store(f, store.target.variable, slot, value, position)

    def _shift(self, statement: Shift, position: int, f: Function) -> None:
        count = f.widen(f.value(statement.length))
        before = f.block
        loop = f.label()
        done = f.label()
        index = f"%{f.label()}"
        f.do(f"br label %{loop}")
        f.enter(loop)
        f.do(f"{index} = phi i64 [0, %{before}], [{index}.next, %{loop}]")
        f.do(f"{index}.next = add i64 {index}, 1")
        more = f.let(f"icmp slt i64 {index}.next, {count}")
        slot = f.let(f"add i64 {index}, {statement.variable.slot}")
        value = f.let(f"select i1 {more}, i64 {f.load(f.areas.values + 1, slot)}, i64 0")
        self._write(f, statement.variable, slot, value, position)
        f.do(f"br i1 {more}, label %{loop}, label %{done}")
        f.enter(done)

    def _store(self, f: Function, variable: Variable, slot: Value, value: Value, position: int) -> None:
        if self._lockstep and variable.owner is None and variable is not self._rule.process.control:
            _claim(f, slot)
        self._write(f, variable, slot, value, position)

    def _is_read_later(self, variable: Variable, position: int) -> bool:
        return self._last_read.get(variable, -1) > position or variable in (self._partner_reads or ())

    def _write(self, f: Function, variable: Variable, slot: Value, value: Value, position: int) -> None:
        if variable.bound:
            f.put_code(slot, value)
        else:
            f.put(slot, value, variable.type.mask)
        if self._is_read_later(variable, position):
            old = f.load(f.areas.values, slot)
            if self._uses_workspace or self._partner_reads is not None:
                f.append(WS.undo_count, f.areas.undo, slot, old)
            else:
                self._undo.append((slot, old))
            f.store(value, f.areas.values, slot)


def _note_mover(f: Function, number: int) -> None:
    place = f.let(f"getelementptr [1 x i64], ptr {f.out}, i64 {f.load(WS.width)}, i64 -1")
    earlier = f.let(f"shl i64 {f.let(f'load i64, ptr {place}')}, {MOVER_BITS}")
    f.do(f"store i64 {f.let(f'or i64 {earlier}, {number}')}, ptr {place}")


def _undo_down_to(f: Function, mark: str) -> None:
    test = f.label()
    body = f.label()
    done = f.label()
    f.do(f"br label %{test}")
    f.enter(test)
    count = f.load(WS.undo_count)
    f.do(f"br i1 {f.let(f'icmp eq i64 {count}, {mark}')}, label %{done}, label %{body}")
    f.enter(body)
    last = f.let(f"sub i64 {count}, 1")
    f.store(f.load(f.areas.undo + 1, last, 2), f.areas.values, f.load(f.areas.undo, last, 2))
    f.store(last, WS.undo_count)
    f.do(f"br label %{test}")
    f.enter(done)


def _claim(f: Function, slot: Value) -> None:
    """Fail if another process wrote the slot in this step. Each step starts a new block of serials."""
    writer = f.load(f.areas.writers, slot)
    serial = f.load(WS.serial)
    same_step = f.let(f"icmp ult i64 {f.let(f'xor i64 {writer}, {serial}')}, {SERIALS_PER_STEP}")
    f.require(f.let(f"icmp eq i1 {same_step}, {f.let(f'icmp eq i64 {writer}, {serial}')}"))
    f.store(serial, f.areas.writers, slot)
