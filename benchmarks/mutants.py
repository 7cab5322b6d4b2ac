"""The conditions of Promela's reductions, each with a change of the source that breaks it. `mutations.py` tries them."""

from __future__ import annotations

from typing import NamedTuple


class Mutant(NamedTuple):
    """`test` is the name of a litmus model or of a test, which is expected to notice."""

    file: str
    old: str
    new: str
    test: str


def in_file(file: str, *changes: tuple[str, str, str]) -> list[Mutant]:
    return [Mutant(f"iocheck/{file}.py", *change) for change in changes]


def without_rival(kind: str, rivals: str, lost: str, test: str) -> tuple[str, str, str]:
    def entry(names: list[str]) -> str:
        listed = ", ".join(f"Kind.{name}" for name in names)
        return f"    Kind.{kind}: ({listed}{',' if len(names) == 1 else ''}),"

    return entry(rivals.split()), entry([name for name in rivals.split() if name != lost]), test


CONFLICTS = [
    *in_file(
        "reduction/general/accesses",
        without_rival("READS", "WRITES CHANGES", "WRITES", "a read, and a write before it"),
        without_rival("READS", "WRITES CHANGES", "CHANGES", "a read, and an addition before it"),
        without_rival("WRITES", "READS WRITES CHANGES", "READS", "a read, and a write after it"),
        without_rival("WRITES", "READS WRITES CHANGES", "WRITES", "two writes"),
        without_rival("WRITES", "READS WRITES CHANGES", "CHANGES", "a write after an addition"),
        without_rival("CHANGES", "READS WRITES", "READS", "a read, and an addition after it"),
        without_rival("CHANGES", "READS WRITES", "WRITES", "an addition after a write"),
        without_rival("NEEDS", "BREAKS", "BREAKS", "a test that a write makes false"),
        without_rival("BREAKS", "NEEDS", "NEEDS", "a write that makes a test false"),
        without_rival("SENDS", "RECEIVES", "RECEIVES", "a send whose receiver comes later"),
        without_rival("RECEIVES", "SENDS", "SENDS", "a receive whose sender comes later"),
        without_rival("WAITS", "LOOKS", "LOOKS", "an atomic that a receiver keeps from blocking"),
    ),
    *in_file(
        "reduction/general/footprints",
        ("point.has_control or edge.leads", "edge.leads", "an atomic that a send keeps from blocking"),
        ("or edge.leads or", "or", "else, and a send"),
        (" or self._is_exact\n", "\n", "blocked for a moment, by a channel"),
        (
            "done if point.has_control else frozenset(accesses)",
            "frozenset(accesses)",
            "an atomic that is too early",
        ),
        ("conjunct.inputs | _refusal(conjunct) if", "conjunct.inputs if", "an option that a message enables"),
        ("failing | conjunct.inputs |", "failing |", "an option that a sum enables"),
        ("or edge.rule.receives or", "or", "a receiver that comes to be allowed"),
        ("failing |= conjunct.inputs", "pass", "a guard that comes to fail"),
        (" and not flow.is_move:", ":", "a sorted send"),
        (
            "process.birth <= deed.latest",
            "deed.latest == math.inf",
            "the number of processes",
        ),
        (
            "if point.has_control or self._is_exact:",
            "if point.has_control:",
            "blocked for a moment, by a receiver",
        ),
        (
            "growth) != 1:\n        return True",
            "growth) != 1:\n        return False",
            "an addition that makes a test false",
        ),
        ("(test.constant, test.constant - flow.growth)", "(test.constant,)", "a message that another takes"),
        (
            "(test.constant, test.constant - flow.growth)",
            "(test.constant - flow.growth,)",
            "an empty channel",
        ),
    ),
    *in_file(
        "reduction/general/computing",
        ("inputs | {Access(Kind.READS, variable.slot)}", "inputs", "a message that is taken unread"),
        (
            "self.inputs | self.needs | opposites(self.needs)",
            "self.inputs | self.needs",
            "a comparison that is kept",
        ),
        ("        if computed.cells:\n", "        if False:\n", "a condition that selects"),
    ),
    *in_file(
        "reduction/general/sequences",
        ("edge.rule.sends and self._has_relays", "False", "an answer in the same step"),
        ("(0 if following is None else later[following])", "0", "the second statement of an atomic"),
        ("(*point.followers(), *entries)", "point.followers()", "a process that is started later"),
    ),
    *in_file(
        "codegen/general/program",
        ("if plan and rule.receives:", "if False:", "a receive whose sender comes later"),
    ),
]

CHOICES = [
    *in_file(
        "reduction/general/sticky",
        ("self._footprints.of[point][number].is_visible", "False", "the order of visible steps"),
        ("bool(effect.starts)", "False", "a process that starts at a receive"),
        ("effect.may_outgrow", "False", "a proctype that was not foreseen"),
        ("new = forced\n", "new = 0\n", "a visible receiver"),
        ("cycles.never_cycling(wishes, given=receivers)", "free", "a loop of choices"),
        ("(lowerers if flow.growth > 0 else raisers)[flow.cells[0]]", "0", "a loop through a channel"),
        ("own.growth * direction >= 0", "own.growth * direction > 0", "a counter that is set back"),
        ("dependants[self._senders_to(number)]", "dependants[0]", "a loop of questions and answers"),
    ),
    *in_file(
        "reduction/general/choices",
        ("point.may_choose or ", "", "a choice inside a local atomic"),
        (" or self._footprints.of[point][number].reads_transient", "", "a hidden variable in a later step"),
        (
            "any(own.reads_transient for own in self._footprints.of[point])",
            "False",
            "a timeout that has gone",
        ),
        ("any(edge.rule.offer for edge in point.edges)", "False", "a send that nobody receives"),
    ),
    *in_file(
        "reduction/general/plan",
        ("*system.watched, *system.propositions]", "]", "an invariant in passing"),
        ("[*guards, *system.watched, *system.propositions]", "system.watched", "a visible step in passing"),
    ),
    *in_file(
        "codegen/general/kernels",
        ("|= entry[ENTRY.is_sticky]", "|= 0", "a loop of choices"),
        (
            "if partner != NO_MOVE:\n            seat",
            "if True:\n            seat",
            "a sender without a receiver",
        ),
        ("!= first + 1 or", "== first or", "a local choice"),
        ("if not is_independent(ws, seat):", "if False:", "a read, and a write before it"),
        ("    elif ws[HEAD.chooses]", "    if ws[HEAD.chooses]", "two timeouts"),
    ),
    *in_file(
        "codegen/general/stubborn_kernels",
        ("current = member[SEAT.following]", "current = 0", "a chain of three"),
        ("seat[SEAT.is_useless] or moves >= bound", "moves >= bound", "a visible step in the set of another"),
    ),
]

LIVENESS = [
    *in_file(
        "reduction/general/liveness",
        ("self.kept | twice | (once & ~own)", "self.kept", "a global that another process reads"),
        ("if point.location == 0:\n", "if False:\n", "a global that a restarted process reads"),
        ("if closes_loops else set()", "if False else set()", "test_a_counter_in_a_loop_stays_live"),
        ("if written & (after | outside):", "if False:", "what is copied"),
        (" or point.follows_rendezvous", "", "a global that a receiver goes on with"),
        ("any(edge.rule.offer for edge in point.edges)", "False", "a global that a sender looks at"),
        ("observed | cells.structural", "cells.structural", "a visible local"),
    ),
    *in_file(
        "reduction/general/effects",
        ("self._record(flow, is_exact)", "self._record(flow, True)", "an element among others"),
        (" and sets.fits(value.values, variable.type)", "", "a counter that wraps around"),
        ("self._is_certain = False", "pass", "a loop through one of several channels"),
        ("if not variable.type.wraps:\n", "if False:\n", "what overflows"),
        ("self.need(self.value(statement.condition, given).all_inputs)", "pass", "what is asserted"),
        ("(*offer.values, offer.accepts or TRUE)", "(offer.accepts or TRUE,)", "what is sent"),
        ("(*offer.values, offer.accepts or TRUE)", "offer.values", "what a receive compares"),
        ("effect.reread |= bits", "pass", "a parameter that a local starts from"),
    ),
    *in_file(
        "reduction/general/computing",
        ("self.need(index.all_inputs)", "pass", "an index of a dead element"),
        ("self.need(right.all_inputs)", "pass", "a divisor"),
        ("self.need(left.inputs)", "pass", "what keeps an error from happening"),
        ("self.need(computed.inputs)", "pass", "what selects an error"),
    ),
    *in_file(
        "reduction/general/points",
        ("        if not has_control:\n", "        if False:\n", "a global that another process changes"),
        ("if may_block else None", "if False else None", "a global that stays across a blocked atomic"),
        ("if len(still) < len(point.known):", "if False:", "a local that differs by the way there"),
        (
            "known if old is None else joined(old, known)",
            "old or known",
            "a number that another process has given up",
        ),
    ),
    *in_file(
        "reduction/general/presence",
        (
            "return any(self._trials",
            "return False and any(self._trials",
            "a number that another process has given up",
        ),
        (
            "return any(own is not",
            "return False and any(own is not",
            "a number that another process has taken",
        ),
    ),
    *in_file(
        "reduction/general/clearing",
        ("yield Note(None, computed)", "pass", "an index of a dead element"),
        ("& ~self._starters_need[process]", "", "a parameter that the starter reads"),
        ("own.type.wraps and not", "not", "what overflows"),
    ),
]

CHECKS = [
    *in_file(
        "problems/reductions",
        ("self._leave_out(UNFAIR, PARTIAL_ORDER)", "pass", "independent loops"),
        (
            "system.slot_count != self._planned_slots",
            "not self._planned_slots",
            "a claim about a process not foreseen",
        ),
        ("if problem.system.timeout:", "if False:", "blocked for a moment, by a timeout"),
        ("require_stutter_invariance(automaton)\n", "pass\n", "a claim that counts the steps of all"),
        ("if automaton_may_fail(system):", "if False:", "a claim that fails in a repeated state"),
        ("if not reaches_as_soon(", "if False and reaches_as_soon(", "a claim that sees a violation late"),
    ),
    *in_file(
        "problems/system_subject",
        (
            'reason in ("assertion", "model-error") and',
            "False and",
            "a failure beyond where the claim blocks",
        ),
        (
            "if self.is_reduced or is_inexact",
            "if self.is_reduced",
            "test_coverage_is_given_only_where_it_is_exact",
        ),
    ),
    *in_file("problems/unfolding", ("if not is_fair:", "if True:", "two loops that look the same")),
    *in_file(
        "codegen/packing", ("if digest or self.code.digest:", "if False:", "a proctype that was not foreseen")
    ),
]

MUTANTS = [*CONFLICTS, *CHOICES, *LIVENESS, *CHECKS]
