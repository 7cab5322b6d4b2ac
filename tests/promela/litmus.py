"""Small models whose answer a reduction would change if it lacked one condition of docs/soundness.md."""

from typing import NamedTuple

GLOBALS = """
byte x, y, f, a[2];
chan q = [2] of { byte };
chan r = [0] of { byte };
chan s = [0] of { byte };
"""
# Its W gets the number 6, which no one can foresee.
LATE = """
proctype W() { bit b; %s; end: false }
proctype V() { end: false }
active proctype S() { byte i; f > 0; do :: i < f -> run V(); i++ :: else -> break od; run W() }
active proctype T() { f = 4; end: false }
"""
ERROR = "model-error"
CYCLE = "accepting-cycle"


class Litmus(NamedTuple):
    """Each body is that of a process. `rest` follows them, and `reason` is None if the check holds."""

    bodies: list[str]
    reason: str | None = "assertion"
    rest: str = ""
    reading: dict | None = None
    fair: bool = False

    def text(self, bodies):
        processes = (
            f"active proctype P{self.bodies.index(own)}() {{ byte v, w; skip; {own} }}" for own in bodies
        )
        return "\n".join([GLOBALS, *processes, self.rest, ""])


def claim(formula):
    return {"ltl": formula}


CONFLICTS = {
    "a read, and a write before it": Litmus(["v = x; assert(v == 0)", "x = 1"]),
    "a read, and a write after it": Litmus(["v = x; assert(v == 1)", "x = 1"]),
    "a read, and an addition before it": Litmus(["v = x; assert(v == 0)", "x++"]),
    "a read, and an addition after it": Litmus(["v = x; assert(v == 1)", "x++"]),
    "two writes": Litmus(["x = 1; f == 1; v = x; assert(v == 2)", "x = 2; f = 1"]),
    "a write after an addition": Litmus(["x = 1; f == 1; v = x; assert(v == 2)", "x++; f = 1"]),
    "an addition after a write": Litmus(["x++; f == 1; v = x; assert(v == 5)", "x = 5; f = 1"]),
    "a test that a write makes false": Litmus(["x == 0; f = 1", "x = 1; timeout; assert(f)"]),
    "a write that makes a test false": Litmus(["x == 0; assert(false)", "x = 1"]),
    "an addition that makes a test false": Litmus(["atomic { x < 9 -> x++ }", "x == 0; assert(false)"]),
    "a test between additions": Litmus(
        [
            "atomic { x++; if :: x == 1 -> v = 1 :: else fi; x-- }; assert(v)",
            "atomic { x == 0 -> x++ }",
        ]
    ),
    "an option that another process enables": Litmus(["if :: x == 1 -> assert(false) :: skip fi", "x = 1"]),
    "an option that a message enables": Litmus(["if :: q?_ -> assert(false) :: skip fi", "q!1"]),
    "an option that room enables": Litmus(
        ["q!0; q!0; f = 1; if :: q!0 -> assert(false) :: skip fi", "f; q?_"]
    ),
    "an option that a sum enables": Litmus(["if :: x + v == 1 -> assert(false) :: skip fi", "x = 1"]),
    "a comparison that is kept": Litmus(["v = (x == 1); assert(!v)", "x = 1"]),
    "a condition that selects": Litmus(["v = (x -> 1 : 2); assert(v == 2)", "x = 1"]),
    "an atomic that is too early": Litmus(
        ["atomic { skip; if :: q?_ -> v = 1 :: else fi }; assert(!v)", "q!1"]
    ),
    "a message that another takes": Litmus(["q!1; f = 1; nempty(q); assert(false)", "f; q?_"]),
    "a message that is taken unread": Litmus(
        ["q!1; q!2; f = 1; if :: q?2 -> assert(false) :: skip fi", "f; q?_"]
    ),
    "a send that nobody receives": Litmus(["r!1; assert(false)"], None),
    "a process that starts at a receive": Litmus(
        ["atomic { y = 1; r!0 }; end: false", "run W(); end: false", "y == 1; assert(false); end: false"],
        rest="proctype W() { r?y; end: false }",
    ),
    "a receive beside a local option": Litmus(["x = 1; if :: r?_ -> assert(false) :: skip fi", "r!1"]),
    "a hidden variable in a later step": Litmus(
        [], None, "hidden byte h, k; init { h = 2; atomic { skip; k = a[h] } }"
    ),
    "a guard that comes to fail": Litmus(["if :: a[x] == 0 && v == 1 :: skip fi", "x = 2"], ERROR),
    "an index that another process changes": Litmus(["a[x] = 1; assert(a[0])", "x = 1"]),
    "an element that a parameter names": Litmus(
        [], rest="proctype W(byte i) { skip; a[i] = 1 } init { run W(0); run W(1); assert(a[0] + 1 > a[1]) }"
    ),
    "else, and a write": Litmus(["if :: x == 1 :: else -> assert(false) fi", "x = 1"]),
    "else, and a send": Litmus(["if :: q?_ :: else -> assert(false) fi", "q!1"]),
    "an escape": Litmus(["{ v = 1; assert(false) } unless { x == 1 }", "x = 1"]),
    "provided": Litmus(["x = 1"], rest="active proctype Q() provided (x == 0) { skip; assert(false) }"),
    "a priority": Litmus(
        [],
        rest="""active proctype A() { skip; x = 1 } active proctype B() { assert(x) }
        active proctype C() priority 2 { x == 1; do :: y = 1 - y od }""",
    ),
    "_last": Litmus(["skip", "skip; assert(_last == _pid)"]),
    "a remote label": Litmus(["skip; L: skip; end: false", "P0@L; assert(false)"]),
    "a remote variable": Litmus(["v = 1; v = 2; end: false", "P0:v == 1; assert(false)"]),
    "two senders": Litmus(["q!1; f == 1; q?v; assert(v == 1)", "q!2; f = 1"]),
    "two receivers": Litmus(["q!1; q!2; f = 1; q?v; assert(v == 1)", "f; q?_"]),
    "a poll and a receiver": Litmus(["q!1; q!2; f = 1; q?<v>; assert(v == 1)", "f; q?_"]),
    "a sorted send": Litmus(["q!2; f = 1; q?<v>; assert(v == 2)", "f; q!!1"]),
    "a length": Litmus(["v = len(q); assert(v)", "q!1"]),
    "an empty channel": Litmus(["empty(q); assert(false)", "q!1"]),
    "the second statement of an atomic": Litmus(["atomic { skip; v = x }; assert(v == 0)", "x = 1"]),
    "an atomic that a write keeps from blocking": Litmus(
        ["atomic { y = 1; x == 1; y = 0 }", "x = 1; assert(y == 0)"]
    ),
    "an atomic that a receiver keeps from blocking": Litmus(
        ["atomic { y = 1; r!0 }", "skip; r?y", "y == 1; assert(false)"]
    ),
    "an atomic that a send keeps from blocking": Litmus(
        ["atomic { y = 1; q?_; y = 0 }", "q!1; assert(y == 0)"]
    ),
    "an atomic that blocks only if it is early": Litmus(
        ["atomic { v = 1; if :: x == 1 -> w = 1 :: x == 2 fi }; assert(w)", "x = 1; x = 2"]
    ),
    "else inside an atomic, and a receiver": Litmus(
        ["atomic { skip; if :: r!1 :: else -> assert(false) fi }", "skip; r?_"]
    ),
    "else, and a receiver": Litmus(["if :: r!1 :: else -> assert(false) fi", "skip; r?_"]),
    "a send whose receiver comes later": Litmus(["if :: r!1 -> assert(false) :: skip fi", "x = 1; r?_"]),
    "a receive whose sender comes later": Litmus(["if :: r?_ -> assert(false) :: skip fi", "x = 1; r!1"]),
    "a sender without a receiver": Litmus(["r!1", "x = 1; assert(false)", "x = 2; x == 3"]),
    "what a receiver goes on to do": Litmus(["r!1", "atomic { r?_; v = x }; assert(v == 0)", "x = 1"]),
    "a receiver that a sender's sequence allows": Litmus(
        ["atomic { y = 1; r!1 }", "x = 1"],
        rest="active proctype Q() provided (y) { byte v; atomic { r?_; v = x }; assert(v == 0) }",
    ),
    "a receiver that comes to be allowed": Litmus(
        ["atomic { x = 1; r!0 }", "assert(x == 0)", "y = 1; end: false"],
        rest="active proctype R() provided (y) { r?x }",
    ),
    "a timeout in a dead variable": Litmus(
        ["q!1; q?x; assert(x); timeout; q!timeout; false"], "deadlock", reading={"no_deadlock": False}
    ),
    "an answer in the same step": Litmus(
        ["r!1; atomic { s?_; v = x }; assert(v == 0)", "atomic { r?_; s!1 }", "x = 1"]
    ),
    "a chain of three": Litmus(
        ["if :: x == 1 -> assert(false) :: skip fi", "y == 1; x = 1", "f == 1; y = 1", "f = 1"]
    ),
    "a process that is started later": Litmus(
        ["v = x; assert(v == 0)", "y = 1; run W()"], rest="proctype W() { x = 1 }"
    ),
    "the number of processes": Litmus(
        [], rest="active proctype A() { byte v; v = _nr_pr; assert(v != 1) } active proctype B() { skip }"
    ),
    "the number of processes, before one leaves": Litmus(
        [], rest="active proctype A() { byte v; v = _nr_pr; assert(v != 2) } active proctype B() { skip }"
    ),
    "leaving, and the number that is free": Litmus(
        [], rest="proctype W() { skip } init { byte v; run W(); v = run W(); assert(v == 1) }"
    ),
    "the channel of a process that leaves": Litmus(
        [],
        ERROR,
        "chan c; proctype W() { chan own = [1] of { byte }; c = own; f = 1 } init { run W(); f; c!1 }",
    ),
    "two timeouts": Litmus(["timeout; do :: v = 1 - v od", "timeout; assert(false)"]),
    "a timeout after a timeout": Litmus(["timeout; timeout; assert(x)", "timeout; x = 1"]),
    "a timeout that has gone": Litmus(["timeout; if :: timeout :: else -> assert(false) fi"]),
    "a local choice": Litmus(["if :: v = 1 :: v = 2 fi; assert(v == 1)"]),
    "a choice inside a local atomic": Litmus(["atomic { skip; if :: v = 1 :: v = 2 fi }; assert(v == 1)"]),
    "an assertion in a merged step": Litmus(["x = 1; v = 1; v++; assert(v == 1)", "x = 2"]),
    "an error in a merged step": Litmus(["x = 1; v = 1; v--; w = 1 / v", "x = 2"], ERROR),
    "a deadlock": Litmus(["x = 1", "x == 0"], "deadlock", reading={"no_deadlock": False}),
}

CYCLES = {
    "a local loop": Litmus(["do :: v = 1 - v od", "x = 1; assert(false)", "x = 2; x == 3"]),
    "a counter that wraps around": Litmus(
        ["do :: v < 128 -> v++ :: v >= 128 -> v++ od", "if :: x = 1 :: x = 2 :: x = 3 fi; assert(false)"]
    ),
    "a counter that is set back": Litmus(
        ["do :: v < 200 -> v++; v = 0 od", "if :: x = 1 :: x = 2 :: x = 3 fi; assert(false)"]
    ),
    "a loop of choices": Litmus(
        ["do :: v = 0 :: v = 1 od", "if :: x = 1 :: x = 2 :: x = 3 fi; assert(false)"]
    ),
    "a loop through a channel": Litmus(
        ["do :: q!1 od", "do :: q?_ od", "if :: x = 1 :: x = 2 :: x = 3 fi; assert(false)"]
    ),
    "a loop of rendezvous": Litmus(
        ["do :: r!1 od", "do :: r?_ od", "if :: x = 1 :: x = 2 :: x = 3 fi; assert(false)"]
    ),
    "a loop of questions and answers": Litmus(
        ["do :: r!1; s?_ od", "do :: r?_; s!1 od", "if :: x = 1 :: x = 2 :: x = 3 fi; assert(false)"]
    ),
    "a loop through one of several channels": Litmus(
        [],
        rest="""chan c[2] = [1] of { bit }; active proctype A() { y = 1; do :: c[y]!1; c[1]?_ od }
        active proctype B() { if :: x = 1 :: x = 2 :: x = 3 fi; assert(false) }""",
    ),
    "a loop that starts processes": Litmus(
        [],
        rest="""active proctype A() { if :: x = 1 :: x = 2 :: x = 3 fi; assert(false); end: false }
        proctype W() { skip } init { do :: atomic { _nr_pr == 2 -> run W() } od }""",
    ),
    "a step after a run": Litmus(
        [], rest="proctype W() { x = 1 } init { byte v; run W(); v = x; assert(v == 0) }"
    ),
}

CLAIMS = {
    "the order of visible steps": Litmus(["x = 1", "y = 1"], CYCLE, reading=claim("[] (x >= y)")),
    "a visible step in passing": Litmus(["x = 1; x = 0"], CYCLE, reading=claim("[] (x == 0)")),
    "a visible step in the set of another": Litmus(
        ["v = f; a[0] = v", "atomic { f = 1; x = 1 }", "y = 1"],
        CYCLE,
        reading=claim("([] (x >= y)) || ([] (a[0] == 0))"),
    ),
    "a visible label": Litmus(["skip; L: skip; skip"], CYCLE, reading=claim("[] !P0@L")),
    "a visible local": Litmus(["v = 1; v = 0"], CYCLE, reading=claim("[] (P0:v == 0)")),
    "a visible channel": Litmus(["q!1; q?_"], CYCLE, reading=claim("[] !q?[1]")),
    "a visible receiver": Litmus(["r!1", "r?x", "y = 1"], CYCLE, reading=claim("[] (x >= y)")),
    "an invariant in passing": Litmus(["x = 1; x = 0"], "invariant", reading={"invariant": "x == 0"}),
    "a claim that counts steps": Litmus(["skip; skip; x = 1"], None, reading=claim("X X (x == 0)")),
    "a claim that counts the steps of all": Litmus(["skip", "x = 1"], CYCLE, reading=claim("X X (x == 0)")),
    "a never claim that counts steps": Litmus(
        ["skip; skip; x = 1"], CYCLE, "never { x == 0; x == 0; x == 0; x == 0; x == 1 }"
    ),
    "a claim that sees a violation late": Litmus(
        ["x = 1; skip; x = 2; end: false"],
        CYCLE,
        """never { do :: x != 1 :: x == 1 && x == 2 -> goto accept :: x == 1 -> break od;
            if :: x == 2 :: true -> do :: true :: x == 2 -> y == 0; break :: x == 2 -> y != 0; break od fi;
            accept: do :: true od }""",
    ),
    "a claim that fails in a repeated state": Litmus(
        ["x = 2; skip; x = 0"], ERROR, "never { x == 0; x == 0; x == 2; a[x] == 0; false }"
    ),
    "a failure beyond where the claim blocks": Litmus(
        ["x = 1; skip; skip; assert(false)"], rest="never { accept: do :: x == 0 od }"
    ),
    "a claim about a process not foreseen": Litmus(
        [], CYCLE, LATE % "b = 1; skip; b = 0", claim('[] ("W[6]:b == 1" -> X "W[6]:b == 0")')
    ),
    "a claim that a process not foreseen blocks": Litmus(
        [], rest=LATE % "b = 1; skip; skip; assert(false)" + "never { do :: !(W[6]:b == 1) od }"
    ),
    "a cycle of a process not foreseen": Litmus(
        [], CYCLE, LATE % "do :: b = 1 - b od", claim('(<> [] "W[6]:b == 0") || (<> [] "W[6]:b == 1")')
    ),
    "an accept label in passing": Litmus(["do :: skip; accept: skip; x = 1 - x od"], CYCLE),
    "an accept label inside an atomic": Litmus(
        ["do :: atomic { skip; accept: skip; skip }; skip; v = 0 od"], CYCLE
    ),
    "a progress label in passing": Litmus(
        ["do :: x = 1 - x; progress: skip; skip od", "x == 2"],
        None,
        reading={"non_progress": True, "no_deadlock": False},
    ),
    "a starved process": Litmus(["do :: v = 1 - v od", "x = 1"], CYCLE, reading=claim("<> (x == 1)")),
    "a counter that nothing reads": Litmus(
        ["unsigned n : 2; do :: n++; v = x; x = 1 - x od"], CYCLE, reading=claim("<> (x == 2)")
    ),
}

FAIRNESS = {
    "no process starves": Litmus(
        ["do :: v = 1 - v od", "x = 1"], None, reading=claim("<> (x == 1)"), fair=True
    ),
    "blocked for a moment, by a variable": Litmus(
        ["do :: atomic { f == 0 -> y = 1 }; y = 0 od", "y == 0; atomic { f = 1; x = 1 }"],
        CYCLE,
        reading=claim("<> (x == 1)"),
        fair=True,
    ),
    "blocked for a moment, by a channel": Litmus(
        ["q!0; do :: q?_; q!0 od", "atomic { nempty(q) -> x = 1 }"],
        CYCLE,
        reading=claim("<> (x == 1)"),
        fair=True,
    ),
    "blocked for a moment, by a receiver": Litmus(
        ["do :: r?v; skip od", "do :: r!0; f = 1 - f od", "r!1; x = 1"],
        CYCLE,
        reading=claim("<> (x == 1)"),
        fair=True,
    ),
    "blocked for a moment, by a timeout": Litmus(
        ["do :: atomic { timeout -> y = 1 - y }; skip od", "atomic { timeout -> x = 1 }"],
        CYCLE,
        reading=claim("<> (x + y > 1 || x == 1)"),
        fair=True,
    ),
    "two loops that look the same": Litmus(
        ["do :: v = 1; v = 0 od", "do :: w = 1; w = 0 od"], CYCLE, reading=claim("<> (x == 1)"), fair=True
    ),
    "a second process that was not foreseen": Litmus(
        [],
        None,
        "proctype W() { x = 1 } init { short i; for (i : 1 .. 3000) { skip }; run W(); do :: i = 0 :: i = 1 od }",
        claim("<> x"),
        fair=True,
    ),
    "independent loops": Litmus(
        ["do :: v = 0 :: v = 1 od", "do :: y = 1 - y; w = 1; w = 0 od"],
        CYCLE,
        reading=claim("<> (x == 1)"),
        fair=True,
    ),
}

LIVENESS = {
    "a global that another process reads": Litmus(["x = 1; f = 1", "f; assert(x == 0)"]),
    "a global that a restarted process reads": Litmus(
        [],
        None,
        "byte b[3]; proctype W() { assert(b[_pid] == 1) } init { b[1] = 1; run W(); _nr_pr == 1; run W() }",
    ),
    "a global across a blocked atomic": Litmus(
        ["atomic { x = 1; y = 1; f; assert(x == 1) }", "y; atomic { x = 2; v = x; f = v }"]
    ),
    "a global that stays across a blocked atomic": Litmus(
        ["atomic { x = 1; y = 1; f; assert(x != 0) }", "y; atomic { x = 2; v = x; f = v }"], None
    ),
    "a global that a receiver goes on with": Litmus(
        ["atomic { x = 1; r!x }", "atomic { r?x; assert(x == 1) }"], None
    ),
    "a global that a sender looks at": Litmus(
        [],
        None,
        """chan c[2] = [0] of { byte }; active proctype A() { atomic { x = 1; if :: c[1 / x]!2 :: skip fi } }
        active proctype B() { c[1]?x }""",
    ),
    "an element among others": Litmus(
        ["byte l[2]; l[0] = 1; select(v : 0 .. 1); l[v] = 2; assert(l[0])"], None
    ),
    "an element of a long array": Litmus(["byte l[300]; l[7] = 1; l[0] = 2; assert(l[7])"], None),
    "an index of a dead element": Litmus(["byte l[2]; v = 2; x = 1; l[v] = 1"], ERROR),
    "an index of what is printed": Litmus(['v = 2; x = 1; printf("%d", a[v])'], ERROR),
    "a divisor": Litmus(["v = 1; x = 1; w = 1 / v"], None),
    "what keeps an error from happening": Litmus(["v = 1; x = 1; w = v || 1 / y"], None),
    "what selects an error": Litmus(["v = 1; x = 1; w = (v -> 1 : 1 / y)"], None),
    "what overflows": Litmus(["v = 200; x = 1; w = v + 100"], ERROR, reading={"overflow": "error"}),
    "what is asserted": Litmus(["v = 1; x = 1; assert(v)"], None),
    "what is copied": Litmus(["v = 1; x = 1; w = v; x = 2; assert(w)"], None),
    "what is sent": Litmus(["v = 1; x = 1; r!v", "r?w; assert(w)"], None),
    "what is queued": Litmus(["v = 1; x = 1; q!v", "q?w; assert(w)"], None),
    "what a receive compares": Litmus(["r!1; assert(false)", "v = 1; x = 1; r?eval(v)"]),
    "what a later field of the message uses": Litmus(
        [], None, "chan c = [1] of { byte, byte }; init { byte i; c!1,5; c?i,a[i]; assert(a[1] == 5) }"
    ),
    "a parameter that a local starts from": Litmus(
        [], None, "proctype W(byte p) { byte v = p; assert(v == 3) } init { run W(3) }"
    ),
    "a parameter that the starter reads": Litmus(
        [], rest="proctype W(byte p) { skip } init { atomic { run W(5); assert(W[1]:p != 5) } }"
    ),
    "a global that another process changes": Litmus(
        ["x = 1; if :: x == 2 -> assert(false) :: else fi", "x = 2"]
    ),
    "a local that differs by the way there": Litmus(
        ["if :: v = 1 :: x = 1; v = 2 fi; x = 2; if :: v == 2 -> assert(false) :: else fi"]
    ),
    "a number that another process has given up": Litmus(
        [],
        rest="""proctype W(byte p) { if :: p == 2 && _pid == 1 -> assert(false) :: else fi }
        init { run W(1); run W(2) }""",
    ),
    "a number that another process has taken": Litmus(
        [],
        rest="""proctype W(byte p) { if :: p == 1 && _pid == 3 -> assert(false) :: else fi; end: false }
        active proctype A() { run W(1); end: false } active proctype B() { run W(2); end: false }""",
    ),
    "a proctype that was not foreseen": Litmus(
        [],
        rest="".join(f"proctype W{n}() {{ skip; run W{n + 1}(); end: false }} " for n in range(7))
        + "proctype W7() { x = 1 } init { byte v; run W0(); v = x; assert(v == 0); end: false }",
    ),
    "more processes than were foreseen": Litmus(
        [],
        rest="""proctype W(byte n) { if :: n < 9 -> run W(n + 1) :: else -> x = 1 fi }
        init { byte v; run W(0); v = x; assert(v == 0) }""",
    ),
}

LITMUS = CONFLICTS | CYCLES | CLAIMS | FAIRNESS | LIVENESS
