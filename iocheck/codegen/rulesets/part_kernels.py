"""The part function of a system of rulesets. A part is one instance, of a ruleset or of a condition."""

from __future__ import annotations

from iocheck.codegen.parts import CHECKS, FIRST_OWN, IRREGULAR
from iocheck.codegen.rulesets.canonical_kernels import call_function, cells_of
from iocheck.codegen.rulesets.kernels import FAILED, KEPT, entry_of, fire_instance, unpack_key
from iocheck.codegen.rulesets.workspace import FUNCTIONS, HEAD, INSTANCE_BITS, RULESET
from iocheck.codegen.scalar.part_kernels import watch_steps
from iocheck.codegen.scalar.workspace import WS
from iocheck.native.intrinsics import at, call_generated, words_at
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.rows import copy_row


def part_number(family: int, instance: int) -> int:
    return FIRST_OWN + (family << INSTANCE_BITS | instance)


@helper
def _are_checks_broken(ws: Words) -> bool:
    if call_function(ws, FUNCTIONS.own_checks):
        return True
    return words_at(ws[HEAD.functions])[FUNCTIONS.checks] != 0 and call_function(ws, FUNCTIONS.checks) != 0


@helper
def _instance_steps(ws: Words, key: Words, instance: int, out: Words, w: int) -> int:
    entry = entry_of(ws, instance)
    ws[HEAD.first] = instance & ((1 << INSTANCE_BITS) - 1)
    holds = call_generated(entry[RULESET.test], ws, ws)
    if not entry[RULESET.fire]:
        return 0 if holds > 0 else IRREGULAR
    if holds <= 0:
        return IRREGULAR if holds else 0
    copy_row(at(ws, ws[HEAD.parent_at]), cells_of(ws), ws[HEAD.cell_count])
    copy_row(out, key, w)
    ws[WS.misfit] = 0
    fate = fire_instance(ws, instance, out, w)
    return IRREGULAR if fate == FAILED or ws[WS.misfit] else int(fate == KEPT)


@kernel()
def part_successors(ws: Words, key: Words, part: int, out: Words, w: int) -> int:
    """The part function of `codegen.parts`."""
    unpack_key(ws, key, w)
    ws[HEAD.found] = 0
    ws[HEAD.is_dropped] = 0
    ws[HEAD.weight] = 1
    if part >= FIRST_OWN:
        count = _instance_steps(ws, key, part - FIRST_OWN, out, w)
        return IRREGULAR if ws[HEAD.found] & ws[HEAD.wanted_flags] else count
    if part == CHECKS:
        return IRREGULAR if _are_checks_broken(ws) or ws[HEAD.found] else 0
    ws[WS.target_count] = 0
    if call_function(ws, FUNCTIONS.watch) < 0 or ws[HEAD.found]:
        return IRREGULAR
    return watch_steps(ws, key, part, out, w)
