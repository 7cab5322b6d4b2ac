"""Random Promela that mixes the hard parts. The state spaces are small, and most statements can be executed."""

import itertools

FORMULAS = [
    "[] {p}",
    "<> {p}",
    "[] <> {p}",
    "<> [] {p}",
    "[] ({p} -> <> {q})",
    "{p} U {q}",
    "([] <> {p}) -> ([] <> {q})",
    "[] ({p} -> ({p} U {q}))",
]
NEVER_CLAIMS = [
    "do :: true :: {p} -> break od; accept: do :: {q} od",
    "do :: {p} -> break :: else od; {q}",
    "T: if :: {p} -> goto accept :: true -> goto T fi; accept: if :: true -> goto T fi",
    "do :: atomic {{ {p} -> assert({q}) }} :: true od",
    "accept: do :: {p} :: {q} -> skip od",
]
FEATURES = (
    *("atomic", "d_step", "buffer", "rendezvous", "else", "unless", "timeout", "run", "goto"),
    *("labels", "braces", "provided", "loops", "own channels", "last", "assert", "priority"),
)
RARE = ("provided", "last", "priority", "own channels", "loops")


class RandomPromela:
    """`check` is `safety`, `ltl`, `never`, `accept` or `progress`."""

    def __init__(self, rng, check):
        self.rng, self.check = rng, check
        self.features = {name for name in FEATURES if rng.random() < (0.2 if name in RARE else 0.55)}
        if "priority" in self.features:
            # Spin refuses the two together.
            self.features -= {"rendezvous", "own channels"}
        if check != "safety":
            self.features.discard("assert")
        self.numbers = itertools.count()
        self.remote = []

    def has(self, feature, chance=1.0):
        return feature in self.features and self.rng.random() < chance

    def variable(self, is_local=True):
        return self.rng.choice(["x", "y", "a[x % 2]", *(["v"] if is_local else [])])

    def value(self):
        rng = self.rng
        return rng.choice(
            [str(rng.randrange(3)), self.variable(), f"({self.variable()} + 1) % 3", "_pid % 2"]
        )

    def condition(self, is_local=True):
        rng = self.rng
        tests = [
            f"{self.variable(is_local)} {rng.choice(['==', '!=', '!=', '<', '>='])} {rng.randrange(3)}"
        ] * 6
        if self.has("buffer"):
            tests += [rng.choice(["nempty(q)", "len(q) < 2", "q?[1,_]", "q??[_,0]"])]
        if self.has("run"):
            tests += [f"_nr_pr < {rng.randint(3, 5)}"]
        if self.has("last"):
            tests += [f"_last != {rng.randrange(2)}"]
        return f"({rng.choice(tests)})"

    def transfer(self):
        rng = self.rng
        kinds = []
        if self.has("buffer"):
            kinds += [f"q!{self.value()},{rng.randrange(2)}", f"q!!{self.value()},1", f"c!{self.value()},0"]
            kinds += [
                f"q?{self.variable()},_",
                rng.choice(["q?1,v", "q??eval(x),_", "q?<v,_>", "c?v,_", "c = q"]),
            ]
        if self.has("rendezvous"):
            kinds += [
                f"r!{self.value()},0",
                f"r?{self.variable()},_",
                rng.choice(["r?1,_", "r?eval(x),0", "c = r"]),
            ] * 2
        return rng.choice(kinds) if kinds else self.assignment()

    def assignment(self):
        return f"{self.variable()} = {self.value()}"

    def basic(self, where):
        rng = self.rng
        if "d_step" in where:
            return self.assignment()
        roll = rng.random()
        if roll < 0.3:
            return self.transfer()
        if roll < 0.5:
            return self.condition()
        if self.has("timeout", 0.1):
            return "timeout"
        if self.has("assert", 0.1):
            return f"assert({self.condition()} || {self.condition()})"
        if self.has("run", 0.25) and "worker" not in where:
            priority = f" priority {rng.randint(1, 3)}" if self.has("priority", 0.5) else ""
            start = f"run {rng.choice('WWV')}({self.value()}){priority}"
            return f"atomic {{ _nr_pr < 5 -> {rng.choice(['', '', 'v = '])}{start} }}"
        if self.has("priority", 0.2):
            return rng.choice(
                [f"_priority = {rng.randint(1, 3)}", f"set_priority(_pid, {rng.randint(1, 3)})"]
            )
        if self.has("loops", 0.3):
            return rng.choice(
                ["select(v : 0 .. 2)", "select(y : 0 .. x)", "for (v : 0 .. 1) { a[v] = x }", "flip(y)"]
            )
        return self.assignment()

    def label(self, where):
        rng = self.rng
        marks = {"accept": ["accept"], "progress": ["progress"]}.get(self.check, [])
        if "d_step" in where or not (
            (marks and rng.random() < 0.25) or self.has("labels", 0.2) or self.has("goto", 0.2)
        ):
            return ""
        self.labels.append(name := f"{rng.choice([*marks, *marks, 'end', 'L'])}{next(self.numbers)}")
        return f"{name}: "

    def sequence(self, depth, where, may_label=True):
        rng = self.rng
        parts = [
            (self.label(where) if n or may_label else "") + self.statement(depth, where)
            for n in range(rng.choice([1, 1, 2, 2, 3]))
        ]
        if "loop" in where and rng.random() < 0.25:
            parts.append(self.label(where) + "break")
        elif self.has("goto", 0.15) and "d_step" not in where:
            parts.append(self.label(where) + "goto ?")
        return "; ".join(parts)

    def choice(self, depth, where):
        rng = self.rng
        # A loop inside an atomic sequence would seldom end.
        loops = rng.random() < (0.05 if "atomic" in where else 0.5) and "d_step" not in where
        inside = where | {"loop"} if loops else where
        options = [self.sequence(depth, inside) for _ in range(rng.choice([1, 2, 2, 3]))]
        if "d_step" in where:
            options = [f"{self.condition()} -> {option}" for option in options]
        if self.has("else", 0.4) or "d_step" in where:
            options.insert(rng.randint(0, len(options)), f"else -> {self.sequence(0, inside)}")
        if "loop" in inside and rng.random() < 0.3:
            options.append("break")
        return " ".join(["do" if loops else "if", *(f":: {own}" for own in options), "od" if loops else "fi"])

    def statement(self, depth, where):
        if depth == 0 or self.rng.random() < 0.45:
            return self.basic(where)
        if "d_step" not in where:
            if self.has("atomic", 0.35):
                return f"atomic {{ {self.sequence(depth - 1, where | {'atomic'}, False)} }}"
            if self.has("d_step", 0.2):
                first = self.rng.choice([self.condition(), self.assignment()])
                return f"d_step {{ {first}; {self.sequence(depth - 1, {'d_step'}, False)} }}"
            if self.has("unless", 0.3):
                main, escape = self.sequence(depth - 1, where, False), self.sequence(0, where, False)
                first = self.rng.choice([self.condition(), self.condition(), self.transfer()])
                return f"{{ {main} }} unless {{ {first}; {escape} }}"
            if self.has("braces", 0.2):
                return f"{{ {self.sequence(depth - 1, where, False)} }}"
        return self.choice(depth - 1, where)

    def process(self, heading, name, depth, where):
        rng, self.labels = self.rng, []
        body = self.sequence(depth, where)
        if "worker" not in where and rng.random() < 0.6:
            body = f"do :: {body} :: {self.sequence(depth - 1, where | {'loop'})} od"
        while "goto ?" in body:
            body = body.replace("goto ?", f"goto {rng.choice(self.labels)}" if self.labels else "skip", 1)
        self.remote += [f"({name}@{label})" for label in self.labels if "worker" not in where]
        priority = (
            f" priority {rng.randint(1, 3)}" if self.has("priority", 0.6) and "worker" not in where else ""
        )
        provided = f" provided {self.condition(False)}" if self.has("provided", 0.4) else ""
        # Spin tests a receiver's clause halfway through the rendezvous, when `_last` is already the sender.
        if "_last" in provided and "rendezvous" in self.features:
            provided = ""
        channel = rng.choice(["chan c = q", "chan c = r" if "rendezvous" in self.features else "chan c = q"])
        if self.has("own channels", 0.6):
            channel += f"; chan own = [{rng.randrange(2)}] of {{ byte, bit }}"
            body = rng.choice(["c = own; ", "own!1,1; ", "if :: c = own :: own?_,_ :: skip fi; "]) + body
        local = "" if "worker" in where else "byte v; "
        return f"{heading}{priority}{provided} {{\n  {local}{channel};\n  {body}\n}}"

    def text(self):
        rng = self.rng
        lines = ["byte x, y, a[2];", "chan q = [2] of { byte, bit };", "inline flip(z) { z = (z + 1) % 2 }"]
        lines += ["chan r = [0] of { byte, bit };"] if "rendezvous" in self.features else []
        if "run" in self.features:
            lines += [self.process(f"proctype {name}(byte v)", name, 1, {"worker"}) for name in "WV"]
        lines += [
            self.process(f"active proctype {name}()", name, 2, set())
            for name in "PQR"[: rng.choice([2, 2, 2, 3])]
        ]
        atoms = {
            name: rng.choice([self.condition(False), *self.remote[:1], self.condition(False)])
            for name in "pq"
        }
        if self.check == "ltl":
            lines.append(f"ltl {{ {rng.choice(FORMULAS).format(**atoms)} }}")
        if self.check == "never":
            lines.append(f"never {{ {rng.choice(NEVER_CLAIMS).format(**atoms)} }}")
        return "\n".join(lines) + "\n"
