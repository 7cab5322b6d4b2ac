"""The channel macros of `.mdve` files: a pair of channels, with a process between them."""

import re

from iocheck.text import limits
from iocheck.text.comments import COMMENT
from iocheck.text.source import Source, SourceError, Token

_MARK = re.compile(COMMENT.pattern + r"|@(buffer|reliable|lossy|bounded)\( *(\w+) *;(-?[0-9]+)\)")
_USE = re.compile(COMMENT.pattern + r"|\b(sync\s+)(\w+)(\s*[!?])|\b(system)\b")


def _relay(kind: str, name: str, size: int) -> str:
    """On one line, so that no line of the model changes its number."""
    if kind == "buffer":
        shift = "".join(f"buf[{i}] = buf[{i + 1}], " for i in range(size - 1))
        body = f"""byte buf[{size}]; byte buf_act = 0; state q; init q; trans
            q -> q {{ guard not (buf_act == {size}); sync {name}_in?buf[buf_act]; effect buf_act = buf_act + 1; }},
            q -> q {{ guard not (buf_act == 0); sync {name}_out!buf[0];
                effect {shift}buf[{size - 1}] = 0, buf_act = buf_act - 1; }};"""
    else:
        counter, loss, reset = {
            "reliable": ("", "", ""),
            "lossy": ("", "tr -> ready {},", ""),
            "bounded": (
                "byte lost;",
                f"tr -> ready {{ guard lost < {size}; effect lost = lost + 1; }},",
                "effect lost = 0;",
            ),
        }[kind]
        body = f"""byte v; {counter} state ready, tr; init ready; trans
            ready -> tr {{ sync {name}_in?v; }}, {loss} tr -> ready {{ sync {name}_out!v; {reset} }};"""
    return " ".join(f"process channel_{name} {{ {body} }}".split()) + " "


def with_relays(source: Source) -> Source:
    """Replace the marks that the prelude left."""
    relays: dict[str, str] = {}
    lines: dict[str, int] = {}
    slots = 0

    def declare(match: re.Match[str]) -> str:
        nonlocal slots
        if not match[1]:
            return match[0]
        name = match[2]
        size = int(match[3])
        slots += max(size, 0) if match[1] == "buffer" else 0
        if (match[1] == "buffer" and not 1 <= size <= 255) or slots > limits.STATE_VALUES:
            message = f"a buffer holds 1 to 255 messages, and all together {limits.STATE_VALUES:,}"
            raise SourceError(Token("mark", "", source, match.start()), message)
        relays[name] = _relay(match[1], name, size)
        lines[name] = source.line_number(match.start())
        return f"channel {name}_in, {name}_out;"

    def redirect(match: re.Match[str]) -> str:
        if match[4]:
            processes = "".join(relays.values())
            relays.update(dict.fromkeys(relays, ""))
            return processes + match[4]
        if match[2] in relays:
            return f"{match[1]}{match[2]}_{'in' if match[3].endswith('!') else 'out'}{match[3]}"
        return match[0]

    text = _MARK.sub(declare, source.text)
    # `redirect` empties them, so that they are inserted only once.
    processes = dict(relays)
    end = 0
    result = Source(source.name, _USE.sub(redirect, text) if relays else text, source.numbers)
    for name, process in processes.items():
        if (start := result.text.find(process, end)) >= 0:
            end = start + len(process)
            result.insertions.append((range(start, end), lines[name]))
    return result
