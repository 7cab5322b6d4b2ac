"""Parsing the body of a process."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from iocheck.languages.promela import syntax
from iocheck.languages.promela.cursor import Words, unescaped
from iocheck.languages.promela.declarations import BYTE, INT, DeclarationParser
from iocheck.languages.promela.expressions import KEYWORDS, constant_value
from iocheck.languages.promela.syntax import Basic, Block, Choice, Expression, Reference, Statement
from iocheck.languages.promela.words import Word, Written, joined_text
from iocheck.text.source import SourceError, Token

_CLOSERS = ("}", "::", "fi", "od", "")
# Spin makes a choice of a `select` whose bounds are at most so far apart, and a loop of any other.
_WIDEST_CHOICE = 32


class StatementParser(DeclarationParser):
    def __init__(self, cursor: Words, names: syntax.Names) -> None:
        super().__init__(cursor, names)
        self._variables: list[syntax.Declaration] = []
        self._is_leading = False
        self._loops = 0
        self._call_numbers = itertools.count()
        # The calls of inlines that are being read, by name and number, and what `return` assigns to.
        self._calls: dict[str, int] = {}
        self._result: Reference | syntax.Predefined | None = None

    @contextmanager
    def locals_of(self, variables: list[syntax.Declaration]) -> Iterator[None]:
        """The variables that are declared meanwhile go in that list."""
        self._variables = variables
        with self._nested_scope():
            yield

    @contextmanager
    def _nested_scope(self) -> Iterator[None]:
        self.scope = self.scope.new_child()
        yield
        self.scope = self.scope.parents

    def declare_local(self, declaration: syntax.Declaration) -> None:
        declaration.is_local = True
        self.declare(declaration)
        self._variables.append(declaration)

    def body(self) -> list[Statement]:
        """Up to the closing brace, for which there is a last statement."""
        self._is_leading = True
        self.lines_separate = True
        statements = self._sequence()
        self.lines_separate = False
        closing = self.cursor.next
        if closing.kind != "}":
            raise self.cursor.unexpected("a statement or '}'")
        return [*statements, Basic(Written(closing, closing, "-end-"), syntax.LEAVE)]

    def _sequence(self) -> list[Statement]:
        cursor = self.cursor
        statements: list[Statement] = []
        while True:
            while cursor.accept(";", "->"):
                pass
            if cursor.next.text in _CLOSERS:
                return statements
            statements += self._step()
            is_separated = cursor.next.kind in (";", "->") or cursor.next.breaks_line
            if not (is_separated or cursor.next.text in _CLOSERS or cursor.last.text in _CLOSERS):
                raise cursor.unexpected("';' or '->'", "fi", "od", "unless")

    def _filled_sequence(self, at: Token) -> list[Statement]:
        self._is_leading = False
        self.cursor.descend(4)
        statements = self._sequence()
        self.cursor.descend(-4)
        if not statements:
            raise SourceError(at, "there is no statement here; write 'skip'")
        return statements

    def _step(self) -> list[Statement]:
        cursor = self.cursor
        labels = []
        while self._is_at_label():
            labels.append(syntax.Label(self.name(), tuple(self._calls.values())))
            cursor.take()
            self._is_leading = False
            while cursor.accept(";"):
                pass
        is_loop = cursor.next.text in ("for", "select")
        statements = [] if labels and cursor.next.text in _CLOSERS else self._unlabelled()
        if labels and is_loop and isinstance(statements[-1], Choice) and statements[-1].loops:
            self.warnings.append(
                (labels[0].name, "as in Spin, this label lies after the loop's first assignment")
            )
            statements[-1] = syntax.Labelled(labels, statements[-1])
        elif labels:
            name = labels[-1].name
            first = statements[0] if statements else _skip(Written(name, name, "skip"))
            # A label makes a place of its own before an `unless`.
            if isinstance(first, syntax.Unless):
                first = Block(name, "labelled", [first])
            statements[:1] = [syntax.Labelled(labels, first)]
        return statements

    def _is_at_label(self) -> bool:
        word = self.cursor.next
        if word.kind != "name" or word.text in KEYWORDS or self.cursor.ahead().kind != ":":
            return False
        after = self.cursor.ahead(2)
        return word.text not in self.names.proctypes or after.is_spaced or after.kind != "name"

    def _unlabelled(self) -> list[Statement]:
        cursor = self.cursor
        if cursor.next.text in ("xr", "xs"):
            cursor.take()
            self.listed()
            return []
        if self.is_at_declaration():
            return self._local_declarations()
        self._is_leading = False
        statements = self._statement()
        depth = cursor.depth
        while at := cursor.accept_word("unless"):
            cursor.descend(4)
            escape = _as_one(self._statement(), at)
            join = Basic(Written(cursor.last, cursor.last, "end of unless"), syntax.JOIN)
            statements = [syntax.Unless(_as_one(statements, at), escape, join)]
        cursor.depth = depth
        return statements

    def _local_declarations(self) -> list[Statement]:
        steps: list[Statement] = []
        for declaration, written in self.declarations():
            self.declare_local(declaration)
            if any(isinstance(value, syntax.Run) for value in declaration.initial):
                self._is_leading = False
            if not self._is_leading:
                declaration.is_late = True
                steps.append(_initialising(declaration, written))
        return steps

    def _statement(self) -> list[Statement]:
        """Only `for` and `select` give more than one."""
        cursor = self.cursor
        word = cursor.next
        if word.text in ("if", "do"):
            return [self._choice()]
        if word.text in ("atomic", "d_step", "{"):
            if word.text != "{":
                cursor.take()
            return [Block(word, word.text, self._braces())]
        if word.text == "for":
            return self._for()
        if word.text == "select":
            return self._select()
        if word.text in self.names.inlines and cursor.ahead().kind == "(":
            return [self._call()]
        start = cursor.position
        action = self._action()
        return [action if isinstance(action, Block) else Basic(cursor.written_since(start), action)]

    def _braces(self) -> list[Statement]:
        at = self.cursor.expect("{")
        with self._nested_scope():
            statements = self._filled_sequence(at)
        self.cursor.expect("}")
        return statements

    def _choice(self) -> Choice:
        cursor = self.cursor
        at = cursor.take()
        loops = at.text == "do"
        outer = self._loops
        if loops:
            self._loops += 1
        options = [self._filled_sequence(cursor.expect("::"))]
        while mark := cursor.accept("::"):
            options.append(self._filled_sequence(mark))
        self._loops = outer
        cursor.expect_word("od" if loops else "fi", "::")
        return Choice(at, options, loops, Basic(cursor.written_since(cursor.position - 1), syntax.JOIN))

    def _action(self) -> syntax.Action | Block:
        cursor = self.cursor
        word = cursor.next
        if cursor.accept_word("else"):
            return syntax.ELSE
        if cursor.accept_word("break"):
            if not self._loops:
                raise SourceError(word, "this 'break' is in no loop")
            return syntax.BREAK
        if cursor.accept_word("goto"):
            return syntax.Goto(syntax.Label(self.name(), tuple(self._calls.values())))
        if cursor.accept_word("assert"):
            return syntax.Assertion(self.expression())
        if cursor.accept_word("return"):
            if self._result is None:
                raise SourceError(word, "'return' belongs in an inline whose call is assigned to a variable")
            return syntax.Assignment(self._result, self.expression())
        if word.text in ("printf", "printm", "set_priority"):
            cursor.take()
            with self.inside("(", ")"):
                return self._arguments_of(word.text)
        return self._beginning_with(self.expression())

    def _arguments_of(self, name: str) -> syntax.Action:
        cursor = self.cursor
        if name == "printm":
            return syntax.Print("%e", [self.expression()])
        if name == "set_priority":
            pid = self.expression()
            cursor.expect(",")
            return syntax.SetPriority(pid, self.expression())
        if cursor.next.kind != "string":
            raise cursor.unexpected("text in quotes")
        text = ""
        while string := cursor.accept("string"):
            text += re.sub(r"\\(.)", _unescaped, string.text[1:-1], flags=re.S)
        return syntax.Print(text, self.listed() if cursor.accept(",") else [])

    def _beginning_with(self, first: Expression) -> syntax.Action | Block:
        cursor = self.cursor
        sign = cursor.next
        if sign.kind in ("=", "++", "--"):
            target = _assignable(first)
            cursor.take()
            if sign.kind != "=":
                return syntax.Assignment(target, _operation(target, sign.kind[0], syntax.Number(sign, 1)))
            if cursor.next.text in self.names.inlines and cursor.ahead().kind == "(":
                return self._call(target)
            return syntax.Assignment(target, self.expression())
        if not isinstance(first, Reference) or (sign.kind in ("!", "!!") and self.is_at_line_break()):
            return syntax.Condition(first)
        if cursor.accept("!", "!!"):
            values = self.listed()
            if cursor.next.kind == "(" and not self.is_at_line_break():
                with self.inside("(", ")"):
                    values += self.listed()
            return syntax.Send(first, values, is_sorted=sign.kind == "!!")
        if cursor.accept("?", "??"):
            keeps_message = bool(cursor.accept("<"))
            pattern = self.pattern()
            if keeps_message:
                cursor.expect(">")
            return syntax.Receive(first, pattern, sign.kind == "??", keeps_message)
        return syntax.Condition(first)

    def _call(self, result: Reference | syntax.Predefined | None = None) -> Block:
        cursor = self.cursor
        name = cursor.take()
        inline = self.names.inlines[name.text]
        arguments = _split(cursor.enclosed("(", ")"))
        if len(arguments) != len(inline.parameters) or not all(arguments):
            counts = f"{len(inline.parameters)} arguments, and is given {sum(map(bool, arguments))}"
            raise SourceError(name, f"the inline '{name.text}' takes {counts}")
        if name.text in self._calls:
            raise SourceError(name, f"the inline '{name.text}' calls itself")
        outer = self._result
        self._result = result or outer
        self._calls[name.text] = next(self._call_numbers)
        words = _substituted(inline.words, dict(zip(inline.parameters, arguments, strict=True)), cursor)
        with cursor.reading(words), self._nested_scope():
            body = self._filled_sequence(inline.name)
            if cursor.next is not words[-1]:
                raise cursor.unexpected("a statement or '}'")
        del self._calls[name.text]
        self._result = outer
        return Block(name, "inline", body)

    def _reference_with_text(self) -> tuple[Reference, str]:
        start = self.cursor.position
        return self.reference(), joined_text(self.cursor.since(start))

    def _range(self) -> tuple[Expression, Expression, Sequence[Word], Sequence[Word]]:
        """Its bounds, and their words."""
        cursor = self.cursor
        start = cursor.position
        low = self.expression()
        low_words = cursor.since(start)
        cursor.expect("..")
        start = cursor.position
        return low, self.expression(), low_words, cursor.since(start)

    def _for(self) -> list[Statement]:
        cursor = self.cursor
        start = cursor.position
        at = cursor.take()
        with self.inside("(", ")"):
            variable, name = self._reference_with_text()
            loop = (
                self._loop_over(variable, name)
                if cursor.accept_word("in")
                else self._counting(variable, name)
            )
        head = cursor.written_since(start)
        cursor.accept(";")
        self._loops += 1
        body = self._braces()
        self._loops -= 1
        return loop.statements(head, at, body)

    def _counting(self, variable: Reference, name: str) -> _Loop:
        self.cursor.expect(":")
        low, high, low_words, high_words = self._range()
        return _Loop(variable, name, low, joined_text(low_words), "<=", high, joined_text(high_words))

    def _loop_over(self, variable: Reference, name: str) -> _Loop:
        whole, text = self._reference_with_text()
        zero = syntax.Number(whole.at, 0)
        if (length := whole.declaration.length) and whole.selectors[-1].subscript is None:
            return _Loop(
                variable, name, zero, "0", "<=", syntax.Number(whole.at, length - 1), str(length - 1)
            )
        if whole.declaration.type.name != "chan":
            raise SourceError(whole.at, f"'{text}' is neither an array nor a channel")
        counter = syntax.Declaration(whole.at._replace(text="for"), BYTE, is_local=True, is_late=True)
        if (buffer := whole.declaration.buffer) is None or buffer.capacity > 255:
            counter.type = INT
        self._variables.append(counter)
        count = Reference((syntax.Selector(whole.at, counter),))
        loop = _Loop(count, "for", zero, "0", "<", syntax.Call(whole.at, "len", whole), f"len({text})")
        loop.prologue = {
            f"{text}?{name}": syntax.Receive(whole, [variable]),
            f"{text}!{name}": syntax.Send(whole, [variable]),
        }
        return loop

    def _select(self) -> list[Statement]:
        cursor = self.cursor
        start = cursor.position
        at = cursor.take()
        with self.inside("(", ")"):
            variable, name = self._reference_with_text()
            cursor.expect(":")
            low, high, low_words, high_words = self._range()
        head = cursor.written_since(start)
        first = constant_value(low)
        last = constant_value(high)
        are_bare = [word.kind for word in (*low_words, *high_words)] == ["number", "number"]
        if first is not None and last is not None and are_bare and name.isalnum() and not self._calls:
            if first > last:
                raise SourceError(at, f"there is no value from {first} to {last}")
            if last - first <= _WIDEST_CHOICE:
                options = [
                    [_part(head, f"{name} = {value}", syntax.Assignment(variable, syntax.Number(at, value)))]
                    for value in range(first, last + 1)
                ]
                return [Choice(at, options, False, _part(head, "fi", syntax.JOIN))]
        loop = _Loop(variable, name, low, joined_text(low_words), "<", high, joined_text(high_words))
        return loop.statements(head, at, None)


class _Loop:
    """A variable counts up for as long as a comparison holds. The texts are for traces."""

    def __init__(
        self,
        variable: Reference,
        name: str,
        low: Expression,
        low_text: str,
        comparison: str,
        high: Expression,
        high_text: str,
    ) -> None:
        step = _operation(variable, "+", syntax.Number(variable.at, 1))
        self._start = f"{name} = {low_text}", syntax.Assignment(variable, low)
        self._test = (
            f"{name} {comparison} {high_text}",
            syntax.Condition(_operation(variable, comparison, high)),
        )
        self._step = f"{name}++", syntax.Assignment(variable, step)
        self.prologue: dict[str, syntax.Action] = {}

    def statements(self, head: Written, at: Token, body: list[Statement] | None) -> list[Statement]:
        """Without a body it is a `select`, which may stop at any value."""
        prologue = (_part(head, text, action) for text, action in self.prologue.items())
        turn = [_part(head, *self._test), *prologue, *(body or ()), _part(head, *self._step)]
        leaving = [_part(head, "else", syntax.ELSE)] if body else []
        leaving.append(_part(head, "break", syntax.BREAK))
        return [_part(head, *self._start), Choice(at, [turn, leaving], True, _part(head, "od", syntax.JOIN))]


def _part(head: Written, text: str, action: syntax.Action) -> Basic:
    return Basic(head._replace(text=f"{head.text}: {text}"), action)


def _skip(written: Written) -> Basic:
    return Basic(written, syntax.Condition(syntax.Number(written.first, 1)))


def _operation(left: Expression, operator: str, right: Expression) -> Expression:
    return syntax.Chain(left, (syntax.Operation(left.at, operator, right),))


def _as_one(statements: list[Statement], at: Token) -> Statement:
    return statements[0] if len(statements) == 1 else Block(at, "{", statements)


def _unescaped(match: re.Match[str]) -> str:
    return "" if match[1] == "\n" else unescaped(match[1])


def _assignable(target: Expression) -> Reference | syntax.Predefined:
    if isinstance(target, Reference) or (
        isinstance(target, syntax.Predefined) and target.name in ("_", "_priority")
    ):
        return target
    raise SourceError(target.at, "only a variable can be assigned to")


def _initialising(declaration: syntax.Declaration, written: Written) -> Basic:
    """The step of a late declaration. It sets only the first element of an array, and nothing of a record."""
    name = declaration.name
    if declaration.buffer or len(declaration.initial) > 1:
        what = "a channel can be created" if declaration.buffer else "a list of values can be given"
        raise SourceError(name, f"{what} only before the first statement of a process")
    if isinstance(declaration.type, syntax.Record):
        return _skip(written)
    value = declaration.initial[0] if declaration.initial else syntax.Number(name, 0)
    return Basic(written, syntax.Assignment(Reference((syntax.Selector(name, declaration),)), value))


def _split(words: Sequence[Word]) -> list[list[Word]]:
    """At the commas outside brackets."""
    parts: list[list[Word]] = [[]] if words else []
    depth = 0
    for word in words:
        if word.kind in ("(", "[", "{", ")", "]", "}"):
            depth += 1 if word.kind in ("(", "[", "{") else -1
        if word.kind == "," and depth == 0:
            parts.append([])
        else:
            parts[-1].append(word)
    return parts


def _substituted(body: Sequence[Word], arguments: dict[str, list[Word]], cursor: Words) -> list[Word]:
    """An argument takes the place and the position of its parameter."""
    words: list[Word] = []
    for word in body:
        if word.kind != "name" or word.text not in arguments:
            words.append(word)
            continue
        cursor.spend(word, len(arguments[word.text]))
        own = [other.moved(word) for other in arguments[word.text]]
        own[0].is_spaced = word.is_spaced
        own[0].breaks_line = word.breaks_line
        for other in own:
            other.replaces = word.end - word.offset
        words += own
    return words
