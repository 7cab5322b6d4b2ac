"""The entry point: it turns every ending into the right exit code."""

from __future__ import annotations

import importlib
import io
import os
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from iocheck.cli.arguments import parse
from iocheck.cli.signals import stopping_on_signals
from iocheck.errors import InputError, IocheckError
from iocheck.source import SourceError

BAD_INPUT, INCOMPLETE, FAULT = 2, 3, 4


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        given = parse(sys.argv[1:] if arguments is None else arguments)
        given.started = time.monotonic()
        module, function = given.handler.split(".")
        with stopping_on_signals(gently=given.command in ("run", "explore", "sweep")) as given.stop:
            return getattr(importlib.import_module(f"iocheck.cli.{module}"), function)(given)
    except IocheckError as error:
        print(error if isinstance(error, SourceError) else f"iocheck: error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAULT
    except KeyboardInterrupt:
        print("iocheck: interrupted", file=sys.stderr)
        return INCOMPLETE
    except Exception:
        traceback.print_exc()
        print("iocheck: internal fault; there is no verdict", file=sys.stderr)
        return FAULT


def console() -> NoReturn:
    # iocheck does no linear algebra, and OpenBLAS's idle threads would take a core at start-up.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    code = FAULT
    # Python's own exit code for a crash is 1, which here would mean "violated".
    with suppress(Exception):
        code = main()
    sys.exit(code)
