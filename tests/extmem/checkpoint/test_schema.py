"""What checkpoints hold changes only with their format's version."""

import ast
import importlib
import json
import re
import sys
from dataclasses import dataclass, fields
from enum import Enum

from iocheck.extmem import stored
from iocheck.extmem.checkpoint.migrations import FORMAT
from iocheck.extmem.checkpoint.tree_json import Decoder, Encoder
from tests.support import ROOT

CALLS = ("call", "child", "state_from", "run")


def stage_names():
    """The names that stages get, with `{}` for what varies."""
    for package in ("extmem", "search", "session"):
        for path in (ROOT / "iocheck" / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in CALLS and node.args:
                    first = node.args[0]
                    parts = first.values if isinstance(first, ast.JoinedStr) else [first]
                    yield "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in parts)


def schema():
    importlib.import_module("iocheck.api")
    importlib.import_module("iocheck.search.accepting")

    def described(entry, attribute):
        def stored_name(match):
            cls = getattr(sys.modules[entry.cls.__module__], match[0], None)
            if isinstance(cls, type) and issubclass(cls, Enum):
                return "/".join(member.value for member in cls)
            return stored.BY_CLASS[cls].name if cls in stored.BY_CLASS else match[0]

        (kind,) = (field.type for field in fields(entry.cls) if field.name == attribute)
        return re.sub(r"\b[A-Z]\w+", stored_name, getattr(kind, "__name__", kind))

    classes = {
        name: {field: described(entry, attribute) for field, attribute in entry.attributes.items()}
        for name, entry in sorted(stored.BY_NAME.items())
    }
    return {"classes": classes, "stages": sorted(set(stage_names()))}


def test_the_schema_is_that_of_its_version():
    """If this fails: keep the stored names, or add a migration and a file for the new version. Never edit an old file."""
    assert schema() == json.loads((ROOT / f"tests/fixtures/checkpoint-schema-{FORMAT}.json").read_text())


def test_a_renamed_class_and_field_keep_their_stored_names(make_machine):
    @stored.stored("Old", renamed={"count": "total"})
    @dataclass
    class New:
        count: int

    try:
        machine, data = make_machine(), {"object": ["Old", {"total": 3}]}
        assert (Encoder(machine).encode(New(3)), Decoder(machine, {}).decode(data)) == (data, New(3))
    finally:
        del stored.BY_NAME["Old"], stored.BY_CLASS[New]


if __name__ == "__main__":
    print(json.dumps(schema(), indent=1))
