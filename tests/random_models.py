"""Random DVE text that uses the whole language."""

OPERATORS = [
    "+",
    "-",
    "*",
    "/",
    "%",
    "&",
    "|",
    "^",
    "<<",
    ">>",
    "==",
    "!=",
    "<",
    "<=",
    ">",
    ">=",
    "and",
    "or",
    "imply",
]


class RandomModel:
    def __init__(self, rng, *, safe=False, with_property=None):
        """A `safe` model has no model errors and few states."""
        self.rng, self.safe = rng, safe
        self.synchronous = rng.random() < 0.2
        self.processes = [f"P{i}" for i in range(rng.randint(1, 3))]
        self.with_property = rng.random() < 0.4 if with_property is None else with_property

    def index(self, depth):
        if self.rng.random() < 0.4:
            return str(self.rng.randrange(3))
        inner = self.expression(depth - 1)
        return f"({inner} & 255) % 3" if self.safe or self.rng.random() < 0.9 else inner

    def target(self, owner):
        local = ["v", f"m[{self.index(1)}]"]
        shared = ["g", "h", f"a[{self.index(1)}]"]
        return self.rng.choice(local if self.safe and self.synchronous and owner != "P0" else local + shared)

    def expression(self, depth=2, local=False):
        rng = self.rng
        if depth > 0 and rng.random() < 0.7:
            if rng.random() < 0.15:
                return f"({rng.choice(['-', '~', 'not '])}{self.expression(depth - 1, local)})"
            operator, right = rng.choice(OPERATORS), self.expression(depth - 1, local)
            if operator in ("/", "%", "<<", ">>") and (self.safe or rng.random() < 0.85):
                right = f"(({right} & 7) + 1)"
            return f"({self.expression(depth - 1, local)} {operator} {right})"
        other = rng.choice(self.processes)
        leaves = ["g", "h", "K", f"{other}.s{rng.randrange(3)}", f"{other}->v", str(rng.randrange(4))]
        leaves += [str(rng.choice([255, 32767, 2147483647, -2147483648, -1]))] + ["v", "v"] * local
        if depth >= 0 and rng.random() < 0.3:
            return f"{rng.choice(['a', 'T', f'{other}->m'] + ['m'] * local)}[{self.index(depth)}]"
        return rng.choice(leaves)

    def value(self):
        value = self.expression(2, True)
        return f"{value} % 2" if self.safe or self.rng.random() < 0.5 else value

    def transition(self, owner):
        rng, body = self.rng, ""
        if rng.random() < 0.4:
            body += f"guard {self.expression(2, True)}; "
        if not self.synchronous and rng.random() < 0.45:
            channel, count = rng.choice([("signal", 0), ("plain", 1), ("typed", 2), ("queue", 2)])
            sends = rng.random() < 0.5
            items = ", ".join(self.value() if sends else self.target(owner) for _ in range(count))
            body += f"sync {channel}{'!' if sends else '?'}{'{' + items + '}' if count else ''}; "
        effects = [f"{self.target(owner)} = {self.value()}" for _ in range(rng.choice([0, 1, 1, 2, 4]))]
        if not self.safe and rng.random() < 0.15:
            # No step that succeeds changes `still`, so it needs no bits in a key.
            effects += [f"still = {rng.randint(3, 9)}", "a[still] = 0"]
        elif not self.safe and rng.random() < 0.4:
            effects.append(f"{self.target(owner)} = still + never")
        if effects:
            body += f"effect {', '.join(effects)}; "
        return f"s{rng.randrange(3)} -> s{rng.randrange(3)} {{ {body}}}"

    def process(self, name):
        rng = self.rng
        marks = "commit s2; " * (not self.synchronous and rng.random() < 0.25)
        marks += f"assert s1: {self.expression(2, True)}; " * (not self.safe and rng.random() < 0.3)
        transitions = ",\n  ".join(self.transition(name) for _ in range(rng.randint(3, 8)))
        kind = rng.choice(["byte", "int"])
        return f"process {name} {{ {kind} v = 1, m[3]; state s0, s1, s2; init s0; {marks}trans\n  {transitions}; }}"

    def automaton(self):
        rng = self.rng
        guards = [f"guard {self.expression(1)};" * (rng.random() < 0.6) for _ in range(rng.randint(3, 7))]
        transitions = ", ".join(
            f"q{i % 3} -> q{rng.randrange(3)} {{ {guard} }}" for i, guard in enumerate(guards)
        )
        accepting = ", ".join(rng.sample(["q0", "q1", "q2"], rng.randint(1, 2)))
        return f"process Claim {{ state q0, q1, q2; init q0; accept {accepting}; trans {transitions}; }}"

    def text(self):
        lines = ["byte g, a[3] = {1, 255}; int h = -1; const int K = 2, T[3] = {2, -1, 300};"]
        lines += ["byte still = 1; int never = -2;"] * (not self.safe)
        if not self.synchronous:
            lines.append("channel signal, plain; channel {byte, int} typed[0], queue[2];")
        lines += map(self.process, self.processes)
        lines += [self.automaton()] * self.with_property
        ending = " property Claim" * self.with_property
        return "\n".join([*lines, f"system {'sync' if self.synchronous else 'async'}{ending};"])


class LooseModel:
    """Processes that mostly keep to themselves, so that many steps commute. It has no model errors."""

    def __init__(self, rng, with_property=None):
        self.rng, self.count = rng, rng.randint(2, 4)
        self.with_property = rng.random() < 0.4 if with_property is None else with_property

    def operand(self):
        other = f"P{self.rng.randrange(self.count)}"
        shared = ["g", "a[0]", "a[1]", "a[v]", f"{other}.s1", f"{other}->v"] + [
            "Claim.q1"
        ] * 2 * self.with_property
        return self.rng.choice(shared if self.rng.random() < 0.2 else ["v", "0", "1"])

    def target(self):
        return self.rng.choice(["g", "a[0]", "a[1]", "a[v]"]) if self.rng.random() < 0.25 else "v"

    def transition(self, source):
        rng, value = self.rng, f"({self.operand()} + 1) % 2"
        body = f"guard {self.operand()} == {self.operand()}; " * (rng.random() < 0.25)
        if rng.random() < 0.25:
            body += f"sync {rng.choice(['c', 'c', 'q'])}{rng.choice([f'!{value}', f'?{self.target()}'])}; "
        body += f"effect {self.target()} = {value}; " * (rng.random() < 0.6)
        return f"s{source} -> s{rng.choice([source, (source + 1) % 3, (source + 1) % 3, 0])} {{ {body}}}"

    def text(self):
        rng, lines = self.rng, ["byte g, a[2]; channel c; channel {byte} q[2];"]
        for number in range(self.count):
            transitions = ", ".join(self.transition(i % 3) for i in range(rng.randint(4, 7)))
            marks = "commit s2; " * (rng.random() < 0.2)
            lines.append(
                f"process P{number} {{ byte v; state s0, s1, s2; init s0; {marks}trans {transitions}; }}"
            )
        if self.with_property:
            tests = [rng.choice(["g", "not g", "P0.s1", "not P0.s1", "a[1]", "1"]) for _ in range(5)]
            edges = ", ".join(
                f"q{i % 2} -> q{rng.randrange(2)} {{ guard {test}; }}" for i, test in enumerate(tests)
            )
            lines.append(
                f"process Claim {{ state q0, q1; init q0; accept q1; trans q0 -> q0 {{}}, {edges}; }}"
            )
        return "\n".join([*lines, f"system async{' property Claim' * self.with_property};"])


class SparseModel:
    """Few and rare interactions, of every kind, so that a verdict often hangs on one order of two steps."""

    KINDS = ("global", "array", "location", "local", "rendezvous", "buffer", "commit", "counter")

    def __init__(self, rng, *, failing=False):
        self.rng, self.failing, self.count = rng, failing, rng.randint(2, 4)
        self.kinds = rng.sample(self.KINDS, rng.randint(1, 4))
        self.looping = rng.choice([0, 0.2, 0.5])

    def shared(self, own="v"):
        other = f"P{self.rng.randrange(self.count)}"
        places = {
            "global": ["g", "h"],
            "array": ["a[0]", "a[1]", "a[2]", f"a[{own}]", "a[g]"],
            "location": [f"{other}.s{self.rng.randrange(4)}"] * 2,
            "local": [f"{other}->v"],
            "counter": ["n"],
        }
        return self.rng.choice(
            [place for kind in self.kinds for place in places.get(kind, ())] or [f"{other}.s3"]
        )

    def operand(self):
        return self.shared() if self.rng.random() < 0.5 else self.rng.choice(["v", "0", "1", "2"])

    def test(self, own="v"):
        rng = self.rng
        if rng.random() < 0.2:
            return f"{rng.choice(['', 'not '])}({self.test(own)} {rng.choice(['and', 'or', 'imply'])} {self.test(own)})"
        left = self.shared(own) if rng.random() < 0.75 else own
        right = self.shared(own) if rng.random() < 0.15 else rng.choice([0, 0, 1, 1, 2])
        if self.failing and rng.random() < 0.08:
            left = rng.choice([f"a[{left} + {rng.randint(1, 2)}]", f"2 / (2 - {left})"])
        return f"({left} {rng.choice(['==', '==', '!=', '<', '>=', '>'])} {right})"

    def target(self):
        places = ["v", "v"] + ["g", "h"] * ("global" in self.kinds)
        return self.rng.choice(places + ["a[0]", "a[1]", "a[v]", "a[g]"] * ("array" in self.kinds))

    def value(self):
        rng = self.rng
        if self.failing and rng.random() < 0.1:
            return rng.choice([f"a[{self.operand()} + 1]", f"2 % (2 - {self.operand()})"])
        return rng.choice([str(rng.randrange(3)), f"({self.operand()} + {rng.randrange(3)}) % 3"])

    def transition(self, source):
        rng, guards, effects, sync = self.rng, [self.test()] * (self.rng.random() < 0.4), [], ""
        channels = ["c", "d"] * ("rendezvous" in self.kinds) + ["q"] * ("buffer" in self.kinds)
        if channels and rng.random() < 0.35:
            sync = f"sync {rng.choice(channels)}{rng.choice([f'!{self.value()}', f'?{self.target()}'])}; "
        if "counter" in self.kinds and rng.random() < 0.3:
            guard, effect = rng.choice(
                [("n < 2", "n + 1"), ("n > 0", "n - 1"), ("1", "0"), ("n < 2", "n + 1")]
            )
            if not sync:
                guards, effects = [*guards, guard], [f"n = {effect}"]
        effects += [f"{self.target()} = {self.value()}" for _ in range(rng.choice([0, 0, 1, 1, 2]))]
        target = rng.randint(0, source) if rng.random() < self.looping else rng.randint(min(source + 1, 3), 3)
        guard = f"guard {' and '.join(guards)}; " * bool(guards)
        return (
            f"s{source} -> s{target} {{ {guard}{sync}{f'''effect {', '.join(effects)}; ''' * bool(effects)}}}"
        )

    def process(self, number):
        rng = self.rng
        sources = [0, 1, 2, *(rng.randrange(4 if self.looping else 3) for _ in range(rng.randint(0, 3)))]
        marks = f"commit s{rng.randint(1, 3)}; " * ("commit" in self.kinds and rng.random() < 0.5)
        if self.failing and rng.random() < 0.25:
            marks += f"assert s{rng.randint(1, 3)}: {self.test()} or {self.test()}; "
        transitions = ",\n  ".join(map(self.transition, sorted(sources)))
        return (
            f"process P{number} {{ byte v; state s0, s1, s2, s3; init s0; {marks}trans\n  {transitions}; }}"
        )

    def condition(self):
        return self.test(f"P{self.rng.randrange(self.count)}->v")

    def formula(self):
        p, q = (f'"{self.condition()}"' for _ in range(2))
        shapes = [
            "G {p}",
            "F {p}",
            "G F {p}",
            "F G {p}",
            "{p} U {q}",
            "G({p} -> F {q})",
            "G({p} -> G {q})",
            "G({p} || {q})",
        ]
        return self.rng.choice(
            [*shapes, "G F {p} -> G F {q}", "G({p} -> X({p} || {q}))", "F G {p} || F G {q}"]
        ).format(p=p, q=q)

    def text(self):
        lines = [
            "byte g, h, n, a[3]; channel c, d; channel {byte} q[2];",
            *map(self.process, range(self.count)),
        ]
        return "\n".join([*lines, "system async;"])
