"""Tokens to syntax, by recursive descent."""

from iocheck.languages.dve import syntax
from iocheck.languages.dve.declarations import fresh
from iocheck.languages.dve.expressions import ExpressionParser
from iocheck.languages.dve.lexer import tokenize
from iocheck.languages.interface import Warnings
from iocheck.text import limits
from iocheck.text.cursor import Cursor
from iocheck.text.source import Source, SourceError, Token

_OTHER_ACCEPTANCE = ("genbuchi", "muller", "rabin", "streett")
_DECLARING = ("const", "byte", "int", "input", "channel")
_TOP_WORDS = (*_DECLARING, "process", "for", "expression", "property", "system")
# In DiVinE 2 the parts of a process come in this order.
_PLACES = {"state": 1, "init": 2, "commit": 2, "accept": 2, "assert": 3}


def parse_model(source: Source, warnings: Warnings, room: int = limits.TOKENS) -> syntax.Model:
    """Raises `TooLongToRead` after `room` tokens."""
    parser = _Parser(Cursor(tokenize(source), room))
    model = parser.model()
    # They are about DiVinE 2, which could not read such a model.
    warnings += [] if model.is_for_divine_3 else parser.warnings
    return model


def _bare_name(node: syntax.Expression) -> Token:
    if not isinstance(node, syntax.Name) or node.subscript or node.owner:
        raise SourceError(node.at, "expected a parameter's name")
    return node.at


class _Parser(ExpressionParser):
    def __init__(self, cursor: Cursor) -> None:
        super().__init__(cursor, [])
        self._properties: set[str] = set()

    def model(self) -> syntax.Model:
        cursor = self.cursor
        model = syntax.Model(self.cursor.next)
        while not (system := cursor.accept("system")):
            if cursor.accept("process"):
                self.process_or_instance(model)
            elif self.addition("for"):
                model.instances.append(self.loop())
            elif self.addition("expression"):
                self.macro(model.macros)
            elif self.addition("property"):
                self.property(model)
            elif not self.declaration(model):
                raise cursor.unexpected("a declaration, 'process' or 'system'", *_TOP_WORDS)
        if cursor.next.text not in ("async", "sync"):
            raise cursor.unexpected("'async' or 'sync'", "async", "sync")
        model.synchronous = cursor.take().text == "sync"
        if cursor.accept_word("property"):
            model.property = self.name()
        cursor.expect(";", "property")
        cursor.expect("end")
        model.system = system
        model.tokens = cursor.taken
        model.is_for_divine_3 = self.is_for_divine_3
        if not (model.processes or model.templates):
            raise SourceError(system, "the system has no process")
        return model

    def addition(self, word: str) -> bool:
        taken = self.cursor.accept_word(word) is not None
        self.is_for_divine_3 |= taken
        return taken

    def declaration(self, owner: syntax.Model | syntax.Process) -> bool:
        if self.cursor.accept("channel"):
            owner.channels += self.channels()
        elif (is_input := self.addition("input")) or self.cursor.next.kind in ("const", "byte", "int"):
            owner.variables += self.variables(is_input)
        else:
            return False
        return True

    def process_or_instance(self, model: syntax.Model) -> None:
        cursor = self.cursor
        name = self.name()
        start = self.cursor.taken
        if not cursor.accept("("):
            model.processes.append(self.process(name))
            return
        self.is_for_divine_3 = True
        items = [] if cursor.accept(")") else cursor.separated(self.parameter_or_argument, ")")
        if cursor.next.kind != "{" and not any(is_key for _, is_key in items):
            cursor.expect(";", "{")
            model.instances.append(syntax.Call(name, [item for item, _ in items]))
            return
        parameters = [syntax.Parameter(_bare_name(item), is_key) for item, is_key in items]
        fresh(name, model.templates, "the template")
        body = self.process(name, is_template=True)
        model.templates[name.text] = syntax.Template(parameters, body, cursor.taken - start)

    def parameter_or_argument(self) -> tuple[syntax.Expression, bool]:
        """Only what follows the list tells which. With True it is marked `key`."""
        if self.cursor.next.kind in ("byte", "int", "const"):
            raise SourceError(
                self.cursor.next, "process parameters have no type, as in 'process T(key a, b)'"
            )
        item = self.expression()
        if item.at.text == "key" and isinstance(item, syntax.Name) and self.cursor.next.kind == "name":
            return self.expression(), True
        return item, False

    def loop(self) -> syntax.Loop:
        cursor = self.cursor
        cursor.descend(1)
        cursor.expect("(")
        variable = self.name()
        cursor.expect(":")
        low = self.expression()
        cursor.expect("..")
        high = self.expression()
        cursor.expect(")")
        cursor.expect("{")
        body: list[syntax.Call | syntax.Loop] = []
        while not cursor.accept("}"):
            if cursor.accept_word("for"):
                body.append(self.loop())
            elif cursor.accept("process"):
                name = self.name()
                arguments = self.arguments()
                if arguments is None or not cursor.accept(";"):
                    raise SourceError(name, "a loop holds only instances, as in 'process T(i);'")
                body.append(syntax.Call(name, arguments))
            else:
                raise cursor.unexpected("'process', 'for' or '}'", "process", "for")
        cursor.descend(-1)
        return syntax.Loop(variable, low, high, body)

    def macro(self, macros: dict[str, syntax.Macro]) -> None:
        cursor = self.cursor
        name = self.name()
        parameters: list[str] = []
        for parameter in self.arguments() or ():
            parameters.append(fresh(_bare_name(parameter), parameters, "the parameter"))
        cursor.expect("{")
        self.forget_groups(share=False)
        start = cursor.taken
        self.calls = []
        macro = syntax.Macro(parameters, self.expression(), cursor.taken - start, list(self.calls))
        macros[fresh(name, macros, "the macro")] = macro
        cursor.expect("}")

    def property(self, model: syntax.Model) -> None:
        cursor = self.cursor
        is_formula = cursor.accept_word("ltl")
        if not (is_formula or cursor.accept("process")):
            raise cursor.unexpected("'process' or 'ltl'", "process", "ltl")
        name = self.name()
        fresh(name, self._properties, "the property")
        self._properties.add(name.text)
        if is_formula:
            model.formulas.append(syntax.NamedFormula(name, cursor.expect("quoted")))
            cursor.accept(";")
        else:
            model.watchers.append(self.process(name))

    def refuse(self, text: str, message: str) -> None:
        if self.cursor.next.text == text:
            raise SourceError(self.cursor.next, message)

    def type(self) -> str:
        return self.cursor.expect("byte", "int").text

    def values(self) -> list[syntax.Expression]:
        return self.cursor.separated(self.expression, "}") if self.cursor.accept("{") else [self.expression()]

    def variables(self, is_input: bool) -> list[syntax.VariableDeclaration]:
        const = self.cursor.accept("const") is not None or is_input
        if is_input and self.cursor.next.kind == "name":
            raise SourceError(self.cursor.next, "an 'input' needs a type, as in 'input int n = 5;'")
        kind = self.type()

        def variable() -> syntax.VariableDeclaration:
            name = self.name()
            size = self.subscript()
            initial = self.values() if self.cursor.accept("=") else []
            return syntax.VariableDeclaration(name, kind, const, size, initial, is_input)

        return self.cursor.separated(variable, ";")

    def channels(self) -> list[syntax.ChannelDeclaration]:
        types = self.cursor.separated(self.type, "}") if self.cursor.accept("{") else None

        def channel() -> syntax.ChannelDeclaration:
            name = self.name()
            size = self.subscript()
            self.is_for_divine_3 |= types is None and size is not None
            return syntax.ChannelDeclaration(name, types, size)

        return self.cursor.separated(channel, ";")

    def process(self, name: Token, is_template: bool = False) -> syntax.Process:
        cursor = self.cursor
        process = syntax.Process(name)
        reached = 0
        self.forget_groups(share=not is_template)
        cursor.expect("{")
        while True:
            if self.declaration(process):
                place = 0
            elif word := cursor.accept(*_PLACES):
                self.part(word, process)
                place = _PLACES[word.kind]
            else:
                break
            self.is_for_divine_3 |= place < reached or bool(process.channels)
            reached = place
        if not process.states:
            raise cursor.unexpected("'state'", "state", *_DECLARING)
        if "init" not in process.marks:
            raise cursor.unexpected("'init'", "init")
        if cursor.accept("trans"):
            self.transitions(process.transitions)
        elif cursor.next.kind != "}":
            raise cursor.unexpected("'trans' or '}'", "trans", "assert", "accept", "commit")
        cursor.expect("}")
        return process

    def part(self, word: Token, process: syntax.Process) -> None:
        if word.kind in process.marks or (word.kind == "state" and process.states):
            raise SourceError(word, f"process '{process.name.text}' has a second '{word.kind}'")
        if word.kind == "state":
            process.states = self.cursor.separated(self.name, ";")
        elif word.kind == "assert":
            process.assertions += self.cursor.separated(self.assertion, ";")
        else:
            process.marks[word.kind] = self.marked_states(word.kind)

    def transitions(self, found: list[syntax.Transition]) -> None:
        cursor = self.cursor
        found.append(self.transition(None))
        while not cursor.accept(";"):
            has_comma = cursor.accept(",")
            if cursor.next.kind in ("name", "->", "=>"):
                self.is_for_divine_3 |= not has_comma
                found.append(self.transition(found[-1].source))
            elif cursor.next.kind in (";", "}"):
                self.is_for_divine_3 = True
                cursor.accept(";")
                return
            else:
                raise cursor.unexpected("a transition, ';' or '}'", "name")

    def marked_states(self, mark: str) -> list[Token]:
        cursor = self.cursor
        first = self.name()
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
        cursor = self.cursor
        at = self.cursor.next
        source = previous_source if at.kind in ("->", "=>") else self.name()
        self.refuse("=>", "probabilistic transitions ('=>') are not supported")
        if source is None:
            raise SourceError(at, "the first transition needs a source state")
        cursor.expect("->")
        target = self.name()
        cursor.expect("{")
        guard = None
        sync = None
        effects = []
        allowed = ["guard", "sync", "effect", "}"]
        if cursor.accept("guard"):
            guard = self.guard()
            allowed = allowed[1:]
        if cursor.accept("sync"):
            sync = self.sync()
            allowed = ["effect", "}"]
        if cursor.accept("effect"):
            effects = cursor.separated(self.assignment, ";")
            allowed = ["}"]
        return syntax.Transition((at, cursor.expect(*allowed)), source, target, guard, sync, effects)

    def guard(self) -> syntax.Expression:
        opening = self.cursor.next
        first = self.expression()
        rest = []
        while comma := self.cursor.accept(","):
            self.is_for_divine_3 = True
            rest.append((comma._replace(kind="and", text="and"), self.expression()))
        self.cursor.expect(";")
        return syntax.Infix(opening, first, rest) if rest else first

    def sync(self) -> syntax.Sync:
        cursor = self.cursor
        owner = None
        name = self.name()
        keys = self.arguments()
        if keys is not None or cursor.next.kind == "->":
            cursor.expect("->")
            owner = name
            name = self.name()
            self.is_for_divine_3 = True
        sends = cursor.expect("!", "?").kind == "!"
        values = [] if cursor.next.kind == ";" else self.values()
        cursor.expect(";")
        return syntax.Sync(name, sends, values, owner, keys)

    def assignment(self) -> tuple[syntax.Expression, syntax.Expression]:
        target = self.reference()
        self.cursor.expect("=")
        return target, self.expression()
