"""Parametric models: GNU m4, kept from commands and files, and bounded in time, memory and output."""

from __future__ import annotations

import re
import resource
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

from iocheck.errors import InputError, suggestion
from iocheck.languages.dve.parametric.parameters import normalised
from iocheck.languages.dve.parametric.relays import with_relays
from iocheck.text import limits
from iocheck.text.outside import from_outside
from iocheck.text.sizes import MIB, format_size
from iocheck.text.source import Source, SourceError, Token, printable

# Every built-in that reaches outside, and `builtin`, which would bring the others back.
_FORBIDDEN = (
    "syscmd",
    "esyscmd",
    "include",
    "sinclude",
    "undivert",
    "maketemp",
    "mkstemp",
    "debugfile",
    "builtin",
)
_MEMORY = 128 * MIB
_NAME = re.compile(r"[A-Za-z_][A-Za-z_0-9]*")
_DEFAULT = re.compile(r"\bdefault\(\s*?([A-Za-z_][A-Za-z_0-9]*)(?=\s*,)")
_PADDED_DEFAULT = re.compile(r"(\bdefault\(\s*\w+\s*,\s*-?)0+(?=[0-9]+\s*\))")
_LINE_MARK = re.compile(r'#line ([0-9]+)(?: "(.*)")?')
_MESSAGE = re.compile(r"^.*?m4:stdin:([0-9]+): (.*)$", re.M)
# m4 only warns of these, and goes on with a different model.
_FATAL = re.compile("in eval|non-numeric|bad expression|empty string treated|numeric overflow")


def expand_macros(source: Source, defines: Mapping[str, str], notes: list[str]) -> Source:
    """The DVE text. Its lines keep the numbers that they, or the macro calls that made them, have in the file."""
    words = set(_NAME.findall(source.text))
    for name in defines:
        if not _NAME.fullmatch(name):
            raise InputError(f"-D needs NAME=VALUE, and {name!r} is not a name")
        if name not in words:
            notes.append(
                f"warning: -D {name} has no effect on this model{suggestion(name, _DEFAULT.findall(source.text))}"
            )
    # Quoted, or a parameter that has a value already would give that value a default.
    text = _DEFAULT.sub(r"default(`\1'", _PADDED_DEFAULT.sub(r"\1", source.text))
    values = {name: normalised(name, value) for name, value in defines.items()}
    status, output, messages = _run_m4(text + "\n", values, source.name)
    for match in list(_MESSAGE.finditer(messages))[:20]:
        line = min(max(int(match[1]), 1), len(source.line_starts))
        at = Token("line", "", source, source.line_starts[line - 1])
        message = f"m4: {printable(match[2][:200])}"
        if "recursion limit" in message:
            raise SourceError(at, "the macro expansion does not end: it nests past the limit of 1,000 calls")
        if _FATAL.search(message) or (status and match.end() + 1 >= len(messages)):
            raise SourceError(at, message)
        notes.append(at.diagnostic("warning", message))
    if status or len(output) > limits.FILE_BYTES:
        if status < 0 or len(output) > limits.FILE_BYTES or "memory exhausted" in messages:
            size = format_size(limits.FILE_BYTES)
            raise InputError(
                f"{source.name}: the macro expansion does not end, or is past the limit of {size}"
            )
        raise InputError(f"{source.name}: m4 failed with exit code {status}: {printable(messages[-300:])}")
    lines = []
    numbers = []
    number = 1
    for text in output.split("\n"):
        if mark := _LINE_MARK.fullmatch(text):
            number = int(mark[1])
        else:
            lines.append(text)
            numbers.append(number)
            number += 1
    return with_relays(Source(source.name, "\n".join(lines), numbers))


@from_outside
def _run_m4(text: str, defines: Mapping[str, str], name: str) -> tuple[int, str, str]:
    program = shutil.which("gm4") or shutil.which("m4")
    if program is None:
        raise InputError(
            f"{name} needs GNU m4, which is not installed; "
            "install it with 'apt-get install m4', 'dnf install m4' or 'brew install m4'"
        )
    command = [
        program,
        "--gnu",
        "--synclines",
        "--nesting-limit=1000",
        *(f"--undefine={b}" for b in _FORBIDDEN),
    ]
    command += [
        str(Path(__file__).with_name("prelude.m4")),
        *(f"--define={n}={v}" for n, v in defines.items()),
        "-",
    ]
    with (
        tempfile.TemporaryDirectory() as folder,
        open(f"{folder}/out", "w+b") as out,
        open(f"{folder}/err", "w+b") as err,
    ):
        environment = {"TMPDIR": folder, "LC_ALL": "C"}
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=out, stderr=err, cwd=folder, env=environment
        ) as m4:
            try:
                # The limits are in place before m4 sees any of the model.
                for kind, most in (
                    (resource.RLIMIT_AS, _MEMORY),
                    (resource.RLIMIT_FSIZE, limits.FILE_BYTES + 1),
                    (resource.RLIMIT_CPU, 2 * limits.EXPANSION_SECONDS),
                    (resource.RLIMIT_CORE, 0),
                ):
                    hard = resource.getrlimit(kind)[1]
                    resource.prlimit(m4.pid, kind, (most if hard < 0 else min(most, hard),) * 2)
                m4.communicate(text.encode(errors="replace"), timeout=limits.EXPANSION_SECONDS)
            except subprocess.TimeoutExpired:
                seconds = limits.EXPANSION_SECONDS
                raise InputError(
                    f"{name}: the macro expansion does not end within the limit of {seconds} s"
                ) from None
            finally:
                m4.kill()
        out.seek(0)
        err.seek(0)
        return m4.returncode, out.read().decode(errors="replace"), err.read(1 << 16).decode(errors="replace")
