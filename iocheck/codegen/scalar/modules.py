"""Generated functions as modules of LLVM IR, each small enough to compile in bounded memory."""

import re
from collections.abc import Iterator, Sequence

from iocheck import tuning
from iocheck.codegen.scalar.function import Context

# What a function calls itself, as it has no name until it is made.
ITSELF = "itself"


def modules_of(context: Context, support: Sequence[str]) -> Iterator[str]:
    """A module calls only its own functions and those of the modules before it. Each gets a copy of `support`."""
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
