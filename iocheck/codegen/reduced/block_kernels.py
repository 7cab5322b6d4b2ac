"""The same choice for a block of states at once. Each truth value of `choice_kernels` is a bitmap here.

Closed sets do not depend on the order in which they are found, so both give the same steps. A *signal* says that a
condition is or may become true, or that some case of a set is closed. A case's needs are the first signals.
"""

# mypy: disable-error-code="empty-body"
from __future__ import annotations

from iocheck.codegen.reduced.choice_kernels import TABLES
from iocheck.codegen.vector.kernels import BITMAP_WORDS, HEAD, PRESENT
from iocheck.native.intrinsics import at, words_at
from iocheck.native.jit import Words, helper, intrinsic, kernel

_BITS = f"<{BITMAP_WORDS} x i64>"
# The first bitmaps of the work area; `_LIVE` has the states whose trial goes on. Then come those that say where
# each case is enabled, and where it is known to be needed.
_LIVE, _NEW, _MORE, _LOST, _SEEDED, _ALL, _FIRST_FREE = range(7)


def bitmap_count(steps: int, cases: int, signals: int) -> int:
    """First come those of the steps that are taken, and then those of the conditions."""
    return steps + 2 * (signals + cases) + _FIRST_FREE + 2 * cases + cases // BITMAP_WORDS + 1


def _result(value: str) -> str:
    return f"""store {_BITS} {value}, ptr %out, align 8
    %any = call i64 @llvm.vector.reduce.or.v{BITMAP_WORDS}i64({_BITS} {value})
    ret i64 %any"""


def _bitwise(first: str, second: str, flipped: bool) -> str:
    return f"""%x = load {_BITS}, ptr %a, align 8
    %y = load {_BITS}, ptr %b, align 8
    %given = load {_BITS}, ptr %c, align 8
    %z = xor {_BITS} %given, splat (i64 {-flipped})
    %inner = {second} {_BITS} %y, %z
    %r = {first} {_BITS} %x, %inner
    {_result("%r")}"""


@intrinsic(_bitwise("and", "and", True))
def _both_but(out: Words, a: Words, b: Words, c: Words) -> int:
    """`a & b & ~c`. Like those below, it returns 0 if the result is empty."""


@intrinsic(_bitwise("or", "and", True))
def _add_but(out: Words, a: Words, b: Words, c: Words) -> int:
    """`a | b & ~c`"""


@intrinsic(_bitwise("or", "and", False))
def _add_both(out: Words, a: Words, b: Words, c: Words) -> int:
    """`a | b & c`"""


@intrinsic(_bitwise("and", "or", True))
def _keep_if(out: Words, a: Words, b: Words, c: Words) -> int:
    """`a & (b | ~c)`"""


@intrinsic(f"store {_BITS} zeroinitializer, ptr %out, align 8\n ret void")
def _clear(out: Words) -> None:
    """Empty a bitmap."""


def _over_part(before: str, body: str, after: str) -> str:
    """A loop over the bitmaps that a part of a list names. `%sum` is `%first`, and then each `%next`."""
    return f"""entry:
    %bounds = getelementptr i64, ptr %listed, i64 %part
    %start = load i64, ptr %bounds
    %stop.at = getelementptr i64, ptr %bounds, i64 1
    %stop = load i64, ptr %stop.at
    {before}
    br label %test
    test:
    %i = phi i64 [%start, %entry], [%j, %body]
    %sum = phi {_BITS} [%first, %entry], [%next, %body]
    %more = icmp slt i64 %i, %stop
    br i1 %more, label %body, label %done
    body:
    %number.at = getelementptr i64, ptr %listed, i64 %i
    %number = load i64, ptr %number.at
    %place = getelementptr {_BITS}, ptr %bitmaps, i64 %number
    %bits = load {_BITS}, ptr %place, align 8
    {body}
    %j = add i64 %i, 1
    br label %test
    done:
    {after}"""


_FROM_A = f"%first = load {_BITS}, ptr %a, align 8"


@intrinsic(_over_part(_FROM_A, f"%next = and {_BITS} %sum, %bits", _result("%sum")))
def _all_of(out: Words, a: Words, bitmaps: Words, listed: Words, part: int) -> int:
    """What `a` and all the listed bitmaps have."""


@intrinsic(
    _over_part(f"%first = freeze {_BITS} zeroinitializer", f"%next = or {_BITS} %sum, %bits", _result("%sum"))
)
def _any_of(out: Words, bitmaps: Words, listed: Words, part: int) -> int:
    """What any of the listed bitmaps has."""


@intrinsic(
    _over_part(
        _FROM_A,
        f"%next = freeze {_BITS} %sum\n %both = or {_BITS} %sum, %bits\n store {_BITS} %both, ptr %place, align 8",
        "ret void",
    )
)
def _add_to_each(a: Words, bitmaps: Words, listed: Words, part: int) -> None:
    """Add `a` to the listed bitmaps."""


@helper
def _nth(bitmaps: Words, number: int) -> Words:
    return at(bitmaps, BITMAP_WORDS * number)


@helper
def _admit(tables: Words, signals: Words, case: int, new: Words) -> None:
    """The bitmaps of the closed cases follow those of the signals."""
    closed = _nth(signals, tables[TABLES.signals] + case)
    _add_both(closed, closed, new, new)
    _add_to_each(new, signals, at(tables, tables[TABLES.raises]), case)


@helper
def _visit(tables: Words, signals: Words, work: Words, case: int) -> int:
    """Add a case to the closed set of each live state that calls for it. Returns whether any did."""
    new = _nth(work, _NEW)
    more = _nth(work, _MORE)
    enabled = _nth(work, _FIRST_FREE + case)
    _both_but(new, work, work, _nth(signals, tables[TABLES.signals] + case))
    if not _all_of(new, new, signals, at(tables, tables[TABLES.needs]), case):
        return 0
    if _keep_if(more, new, enabled, new):
        _any_of(more, signals, at(tables, tables[TABLES.heeds]), case)
        if not _keep_if(new, new, more, enabled):
            return 0
    _admit(tables, signals, case, new)
    return 1


@helper
def _drop_hopeless(tables: Words, signals: Words, work: Words, active: Words, count: int) -> int:
    """A state stays live while a step is left outside, and so is each case whose own trial failed."""
    left = _nth(work, _MORE)
    lost = _nth(work, _LOST)
    _clear(left)
    _clear(lost)
    for i in range(count):
        case = active[i]
        closed = _nth(signals, tables[TABLES.signals] + case)
        _add_both(lost, lost, _nth(work, _FIRST_FREE + tables[TABLES.cases] + case), closed)
        _add_but(left, left, _nth(work, _FIRST_FREE + case), closed)
    return _both_but(work, work, left, lost)


@helper
def _copy(target: Words, source: Words, count: int) -> None:
    for i in range(count):
        _add_both(_nth(target, i), _nth(source, i), _nth(source, i), _nth(source, i))


@helper
def _untried(tables: Words, signals: Words, work: Words, case: int, among: Words) -> int:
    """Leave in `_MORE` the states where the case is enabled, and neither closed nor known to be needed."""
    more = _nth(work, _MORE)
    _both_but(more, among, _nth(work, _FIRST_FREE + case), _nth(signals, tables[TABLES.signals] + case))
    return _both_but(more, more, more, _nth(work, _FIRST_FREE + tables[TABLES.cases] + case))


@helper
def _seed(tables: Words, signals: Words, work: Words, active: Words, count: int) -> int:
    """Admit each state's first untried case. The states that have one are live."""
    waiting = _nth(work, _NEW)
    more = _nth(work, _MORE)
    seeded = _nth(work, _SEEDED)
    _copy(waiting, _nth(work, _ALL), 1)
    for i in range(count):
        if _untried(tables, signals, work, active[i], waiting):
            _admit(tables, signals, active[i], more)
            _both_but(waiting, waiting, waiting, more)
    _both_but(seeded, _nth(work, _ALL), _nth(work, _ALL), waiting)
    return _both_but(work, seeded, seeded, waiting)


@kernel()
def choose_steps(keys: Words, bitmaps: Words, vectors: int, ws: Words, extra: int) -> int:
    """It is called as the last of the functions that compute guards."""
    tables = words_at(ws[HEAD.choice_tables])
    taken = _nth(bitmaps, ws[HEAD.choice_bitmap])
    cases = tables[TABLES.cases]
    size = tables[TABLES.signals] + tables[TABLES.cases]
    trial = _nth(taken, tables[TABLES.steps])
    kept = _nth(trial, size)
    work = _nth(trial, 2 * size)
    enabled = _nth(work, _FIRST_FREE)
    needed = _nth(work, _FIRST_FREE + cases)
    new = _nth(work, _NEW)
    active = _nth(needed, cases)
    count = 0
    _copy(_nth(work, _ALL), _nth(bitmaps, ws[HEAD.own] + PRESENT), 1)
    for case in range(cases):
        is_active = _all_of(
            _nth(enabled, case), _nth(work, _ALL), trial, at(tables, tables[TABLES.needs]), case
        )
        _clear(_nth(needed, case))
        active[count] = case
        count += (is_active != 0) & (tables[tables[TABLES.real] + (case >> 6)] >> (case & 63))
    for i in range(tables[TABLES.conditions], size):
        _clear(_nth(trial, i))
    _copy(kept, trial, size)
    while _seed(tables, trial, work, active, count):
        # Most trials end among the enabled cases.
        for i in range(count):
            _visit(tables, trial, work, active[i])
        changed = 1
        live = _drop_hopeless(tables, trial, work, active, count)
        while live and changed:
            changed = 0
            # This is the order of the model's text, in which one step tends to enable the next.
            for case in range(cases - 1, -1, -1):
                changed |= _visit(tables, trial, work, case)
            live = _drop_hopeless(tables, trial, work, active, count)
        for i in range(size if live else 0):
            _add_both(_nth(kept, i), _nth(kept, i), _nth(trial, i), work)
        _copy(trial, kept, size)
        # Seeding again finds the same seeds in the states where the trial failed.
        _both_but(new, _nth(work, _SEEDED), _nth(work, _SEEDED), work)
        for i in range(count):
            own = _nth(needed, active[i])
            if _untried(tables, trial, work, active[i], new):
                _add_both(own, own, _nth(work, _MORE), new)
                _both_but(new, new, new, _nth(work, _MORE))
    for step in range(tables[TABLES.steps]):
        _clear(_nth(taken, step))
    for i in range(count):
        own = _nth(taken, tables[tables[TABLES.step_of] + active[i]])
        _add_both(own, own, _nth(needed, active[i]), _nth(needed, active[i]))
    return 0
