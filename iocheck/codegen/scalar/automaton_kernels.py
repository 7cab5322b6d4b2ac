"""The automaton's part of the successor function. Its location is slot 0."""

from __future__ import annotations

from iocheck.codegen.scalar.workspace import WS
from iocheck.keys.kernels import FIELD
from iocheck.native.intrinsics import at
from iocheck.native.jit import Words, helper
from iocheck.native.rows import copy_row


@helper
def automaton_location(ws: Words, key: Words) -> int:
    field = at(ws, ws[WS.layout_at])
    return (key[0] >> field[FIELD.shift]) & field[FIELD.mask]


@helper
def is_accepting(ws: Words, location: int) -> int:
    return ws[ws[WS.automaton_at] + location]


@helper
def pair_with_automaton(ws: Words, location: int, out: Words, count: int, w: int) -> int:
    """Repeat the system's successors for each ready rule of the automaton."""
    targets = at(ws, ws[WS.targets_at])
    kept = 0
    components = at(ws, ws[WS.automaton_at] + ws[WS.automaton_locations])
    for t in range(ws[WS.target_count]):
        targets[kept] = targets[t]
        stays = (components[location] != 0) & (components[targets[t]] == components[location])
        kept += stays | (ws[WS.cycles_only] == 0)
    ws[WS.target_count], field = kept, at(ws, ws[WS.layout_at])
    for t in range(kept):
        for i in range(count):
            successor = at(out, (t * count + i) * w)
            copy_row(successor, at(out, i * w), w)
            successor[0] = (successor[0] & field[FIELD.keep]) | (targets[t] << field[FIELD.shift])
    return kept * count
