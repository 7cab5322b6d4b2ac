"""From every way in which a command can end, to a message and the right exit code."""

import sys
import traceback
from collections.abc import Callable

from iocheck.cli.habits import flag_pointer
from iocheck.errors import BAD_INPUT, FAULT, INCOMPLETE, BareDefine, InputError, IocheckError, Stopped
from iocheck.text.source import SourceError


def exit_code_of(command: Callable[[], int]) -> int:
    try:
        return command()
    except Stopped as stopped:
        print(f"iocheck: stopped ({stopped.reason}) before the search began", file=sys.stderr)
        return INCOMPLETE
    except BareDefine as error:
        pointer = flag_pointer(f"-D{error.args[0]}")
        print(f"iocheck: error: {error}{f'; {pointer}' if pointer else ''}", file=sys.stderr)
        return BAD_INPUT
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
