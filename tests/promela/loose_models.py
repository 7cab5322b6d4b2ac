"""Random Promela in which processes share little, so that there is much to reduce, and some order matters."""

from tests.promela.random_models import FORMULAS, NEVER_CLAIMS, RandomPromela

COUNTING_FORMULAS = ["[] ({p} -> X {q})", "<> ({p} && X {p} && X X {q})"]
EXTRAS = ("failing", "hidden", "scratch", "starter", "second queue", "sums")


class LoosePromela(RandomPromela):
    def __init__(self, rng, check):
        super().__init__(rng, check)
        self.features |= {name for name in EXTRAS if rng.random() < (0.2 if name == "failing" else 0.5)}
        self.features |= {"assert"} if check == "safety" or rng.random() < 0.2 else set()
        self.features |= {"loops"} if rng.random() < 0.4 else set()
        self.sharing = rng.choice([0.15, 0.3, 0.6])
        self.number = 0

    def variable(self, is_local=True):
        rng = self.rng
        if is_local and rng.random() > self.sharing:
            return rng.choice(["v", "v", "w", "l[0]", "l[v % 2]", f"g[{self.number}]", "g[me]"])
        if self.has("failing", 0.1):
            return "a[y]"
        return rng.choice(["x", "x", "y", "a[x % 2]", "a[1]", f"g[{rng.randrange(3)}]"])

    def transfer(self):
        rng = self.rng
        if not self.has("second queue", 0.5):
            return super().transfer()
        # One process mostly sends, and the others mostly receive.
        if (self.number == 0) == (rng.random() < 0.9):
            return rng.choice([f"s!{self.value()}", "nfull(s) -> s!1", "s!0"])
        return rng.choice([f"s?{self.variable()}", "s?1", "s?0", "nempty(s) -> s?w", "empty(s)"])

    def assignment(self):
        rng = self.rng
        if self.has("sums", 0.15):
            return rng.choice(["b++", "b--", f"{self.variable()} = b % 3", "count++"])
        if self.has("failing", 0.05):
            return f"{self.variable()} = 2 / {self.variable()}"
        if rng.random() < 0.1:
            return rng.choice(["skip", f'printf("%d", {self.variable()})'])
        return f"{self.variable()} = {rng.choice([self.value(), str(rng.randrange(2))])}"

    def basic(self, where):
        rng = self.rng
        if "d_step" not in where:
            for name, feature in (("t", "scratch"), ("h", "hidden")):
                if self.has(feature, 0.06):
                    between = rng.choice(["", "", f"{self.condition()}; "]) if name == "t" else ""
                    return f"atomic {{ {name} = {self.value()}; {between}{self.variable()} = {name} }}"
            if self.has("loops", 0.08):
                return f"for (w : 0 .. 1) {{ {rng.choice(['l[w] = x', 'l[w] = 1', 'v = (v + l[w]) % 3'])} }}"
            if rng.random() < 0.1:
                return f"if :: {self.condition()} && {self.condition()} -> {self.assignment()} :: else fi"
        return super().basic(where)

    def process(self, heading, name, depth, where):
        text = super().process(heading, name, depth, where)
        own = "" if "byte me" in heading else f"byte me = {self.number}; "
        return text.replace("{\n  ", f"{{\n  {own}byte w = {self.rng.randrange(2)}, l[2]; ", 1)

    def text(self):
        rng = self.rng
        lines = ["byte x, y, t, a[2], g[3]; unsigned b : 2; unsigned count : 2; hidden byte h;"]
        lines += ["chan q = [2] of { byte, bit };", f"chan s = [{rng.randint(1, 2)}] of {{ byte }};"]
        lines += ["inline flip(z) { z = (z + 1) % 2 }"]
        lines += ["chan r = [0] of { byte, bit };"] if "rendezvous" in self.features else []
        if "run" in self.features:
            lines += [self.process(f"proctype {name}(byte v)", name, 1, {"worker"}) for name in "WV"]
        names = "PQR"[: rng.choice([2, 2, 3])]
        is_started = self.has("starter")
        for self.number, name in enumerate(names):
            heading = f"proctype {name}(byte me)" if is_started else f"active proctype {name}()"
            lines.append(self.process(heading, name, rng.choice([1, 2, 2]), set()))
        if is_started:
            runs = "; ".join(f"run {rng.choice([name, name, 'P'])}({n})" for n, name in enumerate(names))
            runs = rng.choice([runs, runs, "for (i : 0 .. 1) { run P(i) }"])
            lines.append(f"init {{ byte i; {rng.choice(['atomic { %s }', '%s']) % runs} }}")
        self.atoms = {
            name: rng.choice([self.condition(False), *self.remote[:1], self.condition(False), "(P:v == 1)"])
            for name in "pq"
        }
        if self.check == "ltl":
            lines.append(f"ltl {{ {rng.choice(FORMULAS * 2 + COUNTING_FORMULAS).format(**self.atoms)} }}")
        if self.check == "never":
            lines.append(f"never {{ {rng.choice(NEVER_CLAIMS).format(**self.atoms)} }}")
        return "\n".join(lines) + "\n"
