"""Random Murphi whose loops keep the symmetry. The state spaces are small, and most rules can fire."""

import itertools
import math
import re

# Each variable's type, and its cells with theirs. `{P}` stands for an index of that type.
SHARED = {
    "x": ("R", {"x": "R"}),
    "e": ("E", {"e": "E"}),
    "b": ("boolean", {"b": "boolean"}),
    "own": ("P", {"own": "P"}),
    "last": ("D", {"last": "D"}),
    "a": ("array [P] of R", {"a[{P}]": "R"}),
    "f": ("array [P] of boolean", {"f[{P}]": "boolean"}),
    "nx": ("array [P] of P", {"nx[{P}]": "P"}),
    "val": ("array [P] of D", {"val[{P}]": "D"}),
    "g": ("array [P] of array [P] of boolean", {"g[{P}][{P}]": "boolean"}),
    "m": ("array [D] of array [P] of boolean", {"m[{D}][{P}]": "boolean"}),
    "by_e": ("array [E] of boolean", {"by_e[{E}]": "boolean"}),
    "turn": ("array [R] of P", {"turn[{R}]": "P"}),
    "r": ("Rec", {"r.n": "R", "r.p": "P"}),
    "rs": ("array [boolean] of Rec", {"rs[{boolean}].n": "R", "rs[{boolean}].p": "P"}),
}
ONLY_CMURPHI = {
    "u": ("N", {"u": "N"}),
    "seen": ("array [N] of boolean", {"seen[{N}]": "boolean"}),
    "via": ("array [P] of N", {"via[{P}]": "N"}),
}
# Each multiset's type, how it is written, its element's type, and about its number of values.
BAGS = {
    "some": ("multiset [3] of N", "some", "N", 30),
    "net": ("multiset [2] of Arc", "net", "Arc", 60),
    "box": ("array [P] of multiset [2] of D", "box[{P}]", "D", 100),
    "inbox": ("array [D] of multiset [2] of P", "inbox[{D}]", "P", 60),
}
ROUTINES = """
function next(n: R): R; begin if n = 2 then return 0; end; return n + 1; end;
function sum(n: R): 0..3; begin return n = 0 ? 0 : n + sum(n - 1); end;
function made(n: R; p: P): Rec; var w: Rec; begin w.n := n; w.p := p; return w; end;
procedure bump(var n: R; by_two: boolean); begin n := (n + (by_two ? 2 : 1)) % 3; end;
procedure swap(var one: R; var other: R); var kept: R; begin kept := one; one := other; other := kept; end;
"""


class RandomMurphi:
    """With `has_bags` it has unions and multisets, which Rumur lacks. Otherwise both tools give it one meaning."""

    def __init__(self, rng, has_bags, most_states, may_fail=True):
        self.rng, self.has_bags = rng, has_bags
        self.may_fail = may_fail and rng.random() < 0.3
        self.sizes = {"P": rng.choice([2, 3, 3, 4]), "D": 2, "R": 3, "E": 3, "boolean": 2}
        self.sizes["N"] = self.sizes["P"] + 1
        self.numbers = itertools.count()
        pool = list((SHARED | (ONLY_CMURPHI if has_bags else {})).items())
        rng.shuffle(pool)
        self.bags = dict(rng.sample(sorted(BAGS.items()), rng.choice([0, 1, 1]))) if has_bags else {}
        self.variables, room = {}, most_states / math.prod(bag[3] for bag in self.bags.values()) / 4
        for name, (kind, cells) in pool:
            size = math.prod(
                self.sizes[own] ** math.prod(self.sizes[index] for index in re.findall(r"\{(\w+)\}", cell))
                for cell, own in cells.items()
            )
            if size <= room or (not self.variables and size <= 4):
                self.variables[name], room = (kind, cells), room / size
        self.cells = [cell for _, cells in self.variables.values() for cell in cells.items()]

    def cell(self, kind, names, depth=0):
        cells = [cell for cell, own in self.cells if own == kind]
        return cells and self.filled(self.rng.choice(cells), names, depth)

    def filled(self, template, names, depth=0):
        return re.sub(r"\{(\w+)\}", lambda index: self.value(index[1], names, depth - 1), template)

    def value(self, kind, names, depth):
        rng = self.rng
        if depth >= 0 and rng.random() < 0.4 and (cell := self.cell(kind, names, depth)):
            return cell
        if depth > 0 and rng.random() < 0.15:
            return (
                f"({self.condition(names, 0)} ? {self.value(kind, names, 0)} : {self.value(kind, names, 0)})"
            )
        if kind == "R" and depth > 0 and rng.random() < 0.6:
            one, other = (self.value("R", names, depth - 1) for _ in range(2))
            forms = [
                f"({one} + {other}) % 3",
                f"next({one})",
                f"sum({one}) % 3",
                f"({one} * 2 - {other} + 2) / 3",
            ]
            return rng.choice(
                [
                    *forms,
                    f"({one} ^ {other}) % 3",
                    f"({one} << 1) >> 1",
                    f"-(-{one} % 2)".replace("--", "- -"),
                ]
            )
        if kind == "boolean" and depth > 0:
            return self.condition(names, depth - 1)
        fixed = {
            "R": ["0", "1", "2"],
            "E": ["A", "B", "C"],
            "boolean": ["true", "false"],
            "N": ["Home", *names["P"]],
        }
        return rng.choice([*fixed.get(kind, []), *names.get(kind, [])])

    def bound(self, kind, names):
        name = f"i{next(self.numbers)}"
        return name, names | {kind: [*names.get(kind, []), name, name]}

    def condition(self, names, depth):
        rng, roll = self.rng, self.rng.random()
        if depth > 0 and roll < 0.3:
            one, other = (self.condition(names, depth - 1) for _ in range(2))
            return rng.choice(
                [f"({one} & {other})", f"({one} | {other})", f"({one} -> {other})", f"(!{one})"]
            )
        if depth > 0 and roll < 0.5:
            name, inner = self.bound(kind := rng.choice("PPDR"), names)
            return f"({rng.choice(['forall', 'exists'])} {name}: {kind} do {self.condition(inner, depth - 1)} end)"
        if self.bags and roll > 0.85:
            _, bag, kind, _ = rng.choice(list(self.bags.values()))
            bag = self.filled(bag, names)
            test = (
                f"{bag}[k].s = {self.value('P', names, -1)}"
                if kind == "Arc"
                else f"{bag}[k] = {self.value(kind, names, -1)}"
            )
            return f"(multisetcount(k: {bag}, {test}) {rng.choice(['=', '<'])} 1)"
        if roll > 0.8:
            return f"(isundefined(opt) | opt {rng.choice(['=', '!='])} {self.value('P', names, 0)})"
        cell, kind = rng.choice(self.cells)
        cell = self.filled(cell, names, 0)
        if kind == "N" and rng.random() < 0.3:
            return f"ismember({cell}, {rng.choice('PH')})"
        operator = rng.choice(["=", "!=", "!=", *(["<", ">="] if kind == "R" else [])])
        return f"({cell} {operator} ({self.value(kind, names, depth)}))"

    def assignment(self, names, depth):
        cell, kind = self.rng.choice(self.cells)
        return f"{self.filled(cell, names, 1)} := {self.value(kind, names, depth)}"

    def loop(self, names):
        """Each round writes a cell of its own, from values that no round changes."""
        rng = self.rng
        cell, kind = rng.choice(self.cells)
        indices = re.findall(r"\{(\w+)\}", cell)
        if not indices:
            return (
                f"for i := 2 to 0 by -{rng.choice([1, 2])} do {self.assignment(names | {'R': ['i']}, 1)} end"
            )
        name = f"i{next(self.numbers)}"
        own = self.filled(cell.replace(f"{{{indices[0]}}}", name, 1), names, -1)
        value = {"R": f"next({own})", "boolean": f"!{own}"}.get(kind) or self.value(kind, names, -1)
        other = self.value(indices[0], names, -1)
        return f"for {name}: {indices[0]} do if {name} != {other} then {own} := {value} end end"

    def statement(self, names, depth):
        rng, roll = self.rng, self.rng.random()
        if roll < 0.4 or depth == 0:
            return self.assignment(names, 2)
        block = [self.block(names, depth - 1) for _ in range(3)]
        forms = [
            f"if {self.condition(names, 1)} then {block[0]} "
            f"elsif {self.condition(names, 0)} then {block[1]} else {block[2]} end",
            f"switch {self.value('R', names, 1)} case 0: {block[0]} case 2, 3: {block[1]} end",
            f"switch {self.value('E', names, 0)} case A, C: {block[0]} else {block[1]} end",
            self.loop(names),
            rng.choice([f"opt := {self.value('P', names, 0)}", "undefine opt"]),
            f"if {self.condition(names, 0)} then return end",
        ]
        if one := self.cell("R", names):
            forms += [
                f"bump({one}, {rng.choice(['true', 'false'])})",
                f"swap({one}, {self.cell('R', names)})",
                f"clear {one}",
            ]
            forms += [f"alias c: {one} do {block[0]}; while c > 1 do c := c - 1 end end"]
            forms += [f"{one} := {one} + 1"] if self.may_fail else []
        if "rs" in self.variables:
            forms += [
                f"rs[{self.value('boolean', names, 0)}] := made(next(1), {rng.choice(names['P'])})",
                "rs[true] := rs[false]",
            ]
        if self.may_fail:
            forms += [f"assert {self.condition(names, 1)} | {self.condition(names, 1)}"]
        if not self.has_bags and rng.random() < 0.1:
            forms += [f"assume {self.condition(names, 0)} | {self.condition(names, 0)}"]
        return rng.choice(forms)

    def block(self, names, depth):
        return "; ".join(self.statement(names, depth) for _ in range(self.rng.choice([1, 1, 2])))

    def rule(self):
        rng = self.rng
        names = {"P": ["p", "q"][: rng.choice([1, 1, 2])], "D": ["d"], **rng.choice([{}, {}, {"R": ["n"]}])}
        parameters = "; ".join(f"{name}: {kind}" for kind, own in names.items() for name in own)
        guard = f"{self.condition(names, 1)} ==> " if rng.random() < 0.7 else ""
        return f"ruleset {parameters} do rule {guard}begin {self.block(names, 2)} end end;"

    def bag_rules(self):
        names = {"P": ["p", "q"], "D": ["d"]}
        for declared, template, kind, _ in self.bags.values():
            bag, room = self.filled(template, names), re.search(r"multiset \[(\d)", declared)[1]
            element = "arc" if kind == "Arc" else self.value(kind, names, 0)
            yield (
                f"ruleset p: P; q: P; d: D do rule multisetcount(k: {bag}, true) < {room} ==> var arc: Arc; begin "
                f"arc.s := p; arc.d := {self.value('P', names, 0)}; multisetadd({element}, {bag}) end;"
            )
            seen = names | ({"P": [f"{bag}[k].s", f"{bag}[k].d"]} if kind == "Arc" else {kind: [f"{bag}[k]"]})
            yield f"choose k: {bag} do rule begin {self.assignment(seen, 0)}; multisetremove(k, {bag}) end end;"
            match = f"{bag}[k].d = q" if kind == "Arc" else f"{bag}[k] = {self.value(kind, names, -1)}"
            yield f"rule {self.condition(names, 0)} ==> begin multisetremovepred(k: {bag}, {match}) end end;"

    def start(self):
        statements = []
        for cell, kind in self.cells:
            indices = re.findall(r"\{(\w+)\}", cell)
            text = re.sub(r"\{\w+\}", "{}", cell).format(*(f"j{n}" for n in range(len(indices))))
            text += f" := {self.value(kind, {'P': ['p'], 'D': ['d']}, -1)}"
            for number, index in enumerate(indices):
                text = f"for j{number}: {index} do {text} end"
            statements.append(text)
        return f"ruleset p: P; d: D do startstate begin {'; '.join(statements)} end end;"

    def properties(self):
        rng = self.rng
        names = {"P": ["p"], "D": ["d"]}

        def some():
            return f"exists p: P do exists d: D do {self.condition(names, 1)} end end"

        if self.may_fail:
            yield f"ruleset p: P; d: D do invariant {' | '.join(self.condition(names, 1) for _ in range(3))} end;"
        if not self.has_bags and rng.random() < 0.35:
            yield f'{rng.choice(["liveness", "liveness", "cover", "assume"])} "named" {some()};'

    def text(self):
        lines = [f"type P: scalarset({self.sizes['P']}); D: scalarset(2); R: 0..2; E: enum {{A, B, C}};"]
        lines += ["Rec: record n: R; p: P; end;"]
        lines += ["H: enum {Home}; N: union {H, P}; Arc: record s: P; d: P; end;"] if self.has_bags else []
        lines += [
            "var opt: P;",
            *(f"{name}: {own[0]};" for name, own in (self.variables | self.bags).items()),
        ]
        lines += [ROUTINES, self.start(), *(self.rule() for _ in range(self.rng.randint(3, 6)))]
        return "\n".join([*lines, *self.bag_rules(), *self.properties()]) + "\n"
