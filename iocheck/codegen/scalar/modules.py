"""Generated functions as modules of LLVM IR, each small enough to compile in bounded memory."""

import re
from collections.abc import Iterator, Sequence

from iocheck import tuning
from iocheck.codegen.parts import NOTES, NOTES_WORDS
from iocheck.codegen.scalar.function import Context
from iocheck.codegen.scalar.workspace import WS

# What a function calls itself, as it has no name until it is made.
ITSELF = "itself"
# Whether a slot is new is hard to predict, so it is listed in any case, and only then counted.
_NOTE = f"""define internal void @note(ptr %ws, i64 %slot) nounwind {{
    %notes.at = getelementptr i64, ptr %ws, i64 {WS.notes}
    %notes = load ptr, ptr %notes.at
    %count.at = getelementptr i64, ptr %notes, i64 {NOTES.noted}
    %count = load i64, ptr %count.at
    %place = getelementptr [2 x i64], ptr %notes, i64 %count, i64 {NOTES_WORDS + 1}
    store i64 %slot, ptr %place
    %seen.at = getelementptr [2 x i64], ptr %notes, i64 %slot, i64 {NOTES_WORDS}
    %seen = load i64, ptr %seen.at
    store i64 1, ptr %seen.at
    %is.new = xor i64 %seen, 1
    %longer = add i64 %count, %is.new
    store i64 %longer, ptr %count.at
    ret void
    }}
    define internal void @note_all(ptr %ws, i64 %first, i64 %length) nounwind {{
    entry:
    %end = add i64 %first, %length
    br label %head
    head:
    %slot = phi i64 [%first, %entry], [%next, %each]
    %more = icmp slt i64 %slot, %end
    br i1 %more, label %each, label %done
    each:
    call void @note(ptr %ws, i64 %slot)
    %next = add i64 %slot, 1
    br label %head
    done:
    ret void
    }}"""


def modules_of(context: Context, support: Sequence[str]) -> Iterator[str]:
    """A module calls only its own functions and those of the modules before it. Each gets a copy of `support`."""
    support = [*support, _NOTE] if context.is_noting else support
    functions = context.functions
    tables = {name: v for v, name in context.tables.items()}
    definitions: dict[str, str] = {}
    size = 0
    for number, (body, name) in enumerate(functions.items(), 1):
        further = "".join(f", i32 %a{own}" for own in range(context.arities.get(name, 0)))
        own_body = body.replace(f"@{ITSELF}(", f"@{name}(")
        definitions[name] = f"define i64 @{name}(ptr %ws, ptr %out{further}) nounwind {{\n{own_body}\n}}"
        size += len(body)
        if size > tuning.code.MODULE_BYTES or number == len(functions):
            lines = [text := "\n".join(definitions.values())]
            for callee in sorted(set(re.findall(r"@(f[0-9]+)", text)) - definitions.keys()):
                lines.append(f"declare i64 @{callee}(ptr, ptr{', i32' * context.arities.get(callee, 0)})")
            for table in sorted(set(re.findall(r"@table[0-9]+", text))):
                values = [f"i32 {value}" for value in tables[table].initial]
                lines.append(f"{table} = private constant [{len(values)} x i32] [{', '.join(values)}]")
            yield "\n".join([*lines, *support])
            definitions = {}
            size = 0
