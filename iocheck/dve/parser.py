"""Tokens to syntax, by recursive descent."""

from iocheck.dve import syntax
from iocheck.dve.expressions import ExpressionParser, Warnings
from iocheck.dve.lexer import Cursor, tokenize
from iocheck.text import limits
from iocheck.text.source import Source, SourceError, Token

_OTHER_ACCEPTANCE = ("genbuchi", "muller", "rabin", "streett")


def parse_model(source: Source, warnings: Warnings, room: int = limits.TOKENS) -> syntax.Model:
    """Raises `TooLongToRead` after `room` tokens."""
    return _Parser(Cursor(tokenize(source), room), warnings).model()


class _Parser(ExpressionParser):
    def model(self) -> syntax.Model:
        cursor, model = self.cursor, syntax.Model()
        while not (system := cursor.accept("system")):
            if cursor.next.kind in ("const", "byte", "int"):
                model.variables += self.variables()
            elif cursor.accept("channel"):
                model.channels += self.channels()
            elif cursor.accept("process"):
                model.processes.append(self.process())
            else:
                self.refuse("input", "DiVinE 3's 'input' declarations are not supported; use 'const'")
                words = ("const", "byte", "int", "channel", "process", "system")
                raise cursor.unexpected("a declaration, 'process' or 'system'", *words)
        if cursor.next.text not in ("async", "sync"):
            raise cursor.unexpected("'async' or 'sync'", "async", "sync")
        model.synchronous = cursor.take().text == "sync"
        if cursor.next.text == "property":
            cursor.take()
            model.property = self.name()
        cursor.expect(";", "property")
        cursor.expect("end")
        model.tokens = cursor.taken
        if not model.processes:
            raise SourceError(system, "the system has no process")
        return model

    def refuse(self, text: str, message: str) -> None:
        if self.cursor.next.text == text:
            raise SourceError(self.cursor.next, message)

    def type(self) -> str:
        return self.cursor.expect("byte", "int").text

    def values(self) -> list[syntax.Expression]:
        return self.cursor.separated(self.expression, "}") if self.cursor.accept("{") else [self.expression()]

    def variables(self) -> list[syntax.VariableDeclaration]:
        const = self.cursor.accept("const") is not None
        kind = self.type()

        def variable() -> syntax.VariableDeclaration:
            name, size = self.name(), self.subscript()
            initial = self.values() if self.cursor.accept("=") else []
            return syntax.VariableDeclaration(name, kind, const, size, initial)

        return self.cursor.separated(variable, ";")

    def channels(self) -> list[syntax.ChannelDeclaration]:
        types = self.cursor.separated(self.type, "}") if self.cursor.accept("{") else None

        def channel() -> syntax.ChannelDeclaration:
            if types is None:
                name = self.name()
                self.refuse("[", "a channel with a size needs types, as in 'channel {byte} c[2];'")
                return syntax.ChannelDeclaration(name, None, None)
            return syntax.ChannelDeclaration(self.name(), types, self.subscript())

        return self.cursor.separated(channel, ";")

    def process(self) -> syntax.Process:
        cursor, process = self.cursor, syntax.Process(self.name())
        self.forget_groups()
        self.refuse("(", "DiVinE 3's process parameters are not supported")
        cursor.expect("{")
        while cursor.next.kind in ("const", "byte", "int"):
            process.variables += self.variables()
        self.refuse("channel", "DiVinE 3's process-local channels are not supported")
        self.refuse("input", "DiVinE 3's 'input' declarations are not supported; use 'const'")
        cursor.expect("state", "byte", "int", "const")
        process.states = cursor.separated(self.name, ";")
        while mark := cursor.accept("init", "commit", "accept"):
            if mark.kind in process.marks:
                raise SourceError(mark, f"process '{process.name.text}' has a second '{mark.kind}'")
            process.marks[mark.kind] = self.marked_states(mark.kind)
        if "init" not in process.marks:
            raise cursor.unexpected("'init'", "init")
        if cursor.accept("assert"):
            process.assertions = cursor.separated(self.assertion, ";")
        if cursor.accept("trans"):
            process.transitions.append(self.transition(None))
            while cursor.expect(",", ";").kind == ",":
                process.transitions.append(self.transition(process.transitions[-1].source))
        elif cursor.next.kind != "}":
            raise cursor.unexpected("'trans' or '}'", "trans", "assert", "accept", "commit")
        cursor.expect("}")
        return process

    def marked_states(self, mark: str) -> list[Token]:
        cursor, first = self.cursor, self.name()
        if mark == "accept" and cursor.next.kind not in (",", ";"):
            if first.text in _OTHER_ACCEPTANCE:
                raise SourceError(first, f"'{first.text}' acceptance is not supported, only 'buchi'")
            if first.text == "buchi":
                first = self.name()
        if cursor.expect(*((";",) if mark == "init" else (",", ";"))).kind == ";":
            return [first]
        return [first, *cursor.separated(self.name, ";")]

    def assertion(self) -> tuple[Token, syntax.Expression]:
        state = self.name()
        self.cursor.expect(":")
        return state, self.expression()

    def transition(self, previous_source: Token | None) -> syntax.Transition:
        cursor, at = self.cursor, self.cursor.next
        source = previous_source if at.kind in ("->", "=>") else self.name()
        self.refuse("=>", "probabilistic transitions ('=>') are not supported")
        if source is None:
            raise SourceError(at, "the first transition needs a source state")
        cursor.expect("->")
        target = self.name()
        cursor.expect("{")
        guard, sync, effects = None, None, []
        allowed = ["guard", "sync", "effect", "}"]
        if cursor.accept("guard"):
            guard, allowed = self.expression(), allowed[1:]
            cursor.expect(";")
        if cursor.accept("sync"):
            channel, sends = self.name(), cursor.expect("!", "?").kind == "!"
            sync = syntax.Sync(channel, sends, [] if cursor.next.kind == ";" else self.values())
            allowed = ["effect", "}"]
            cursor.expect(";")
        if cursor.accept("effect"):
            effects, allowed = cursor.separated(self.assignment, ";"), ["}"]
        return syntax.Transition((at, cursor.expect(*allowed)), source, target, guard, sync, effects)

    def assignment(self) -> tuple[syntax.Expression, syntax.Expression]:
        target = self.reference()
        self.cursor.expect("=")
        return target, self.expression()
