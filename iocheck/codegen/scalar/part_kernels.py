"""What the part functions of `codegen.parts` have in common."""

from __future__ import annotations

from iocheck.codegen.parts import CYCLE_WATCH, NOTES, NOTES_WORDS
from iocheck.codegen.scalar.automaton_kernels import automaton_location, pair_with_automaton
from iocheck.codegen.scalar.workspace import WS
from iocheck.native.intrinsics import words_at
from iocheck.native.jit import Words, helper
from iocheck.native.rows import copy_row


@helper
def note(ws: Words, slot: int) -> None:
    """For a slot that a kernel looks at. Generated code notes its own."""
    notes = words_at(ws[WS.notes])
    if not notes[NOTES_WORDS + 2 * slot]:
        notes[NOTES_WORDS + 2 * slot] = 1
        notes[NOTES_WORDS + 2 * notes[NOTES.noted] + 1] = slot
        notes[NOTES.noted] += 1


@helper
def watch_steps(ws: Words, key: Words, part: int, out: Words, w: int) -> int:
    """The key with each target of the automaton, once those are listed."""
    note(ws, 0)
    ws[WS.cycles_only] = part == CYCLE_WATCH
    copy_row(out, key, w)
    return pair_with_automaton(ws, automaton_location(ws, key), out, 1, w)
