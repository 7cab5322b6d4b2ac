"""Byte sizes as people write them, in powers of 1024."""

import re

from iocheck.errors import InputError

KIB = 1 << 10
MIB = 1 << 20
_UNITS = "KMGTP"
_SIZE = re.compile(r"\s*([0-9]{1,20}(?:\.[0-9]{0,20})?|\.[0-9]{1,20})\s*(?:([KMGTP])(?:I?B)?|B)?\s*", re.I)


def parse_size(text: str) -> int:
    match = _SIZE.fullmatch(text)
    if not match:
        raise InputError(f"{text!r} is not a size; write it like 512M, 2G, 1.5GiB or 64kb")
    power = _UNITS.index(match[2].upper()) + 1 if match[2] else 0
    whole, _, fraction = match[1].partition(".")
    return int(whole + fraction) * 1024**power // 10 ** len(fraction)


def format_size(size: int) -> str:
    power = min(max(size.bit_length() - 1, 0) // 10, len(_UNITS))
    return f"{size / 1024**power:.1f} {_UNITS[power - 1]}iB" if power else f"{size} B"


def size_option(size: int) -> str:
    """An option value that is at least `size`."""
    return f"{-(-size // MIB)}M" if size >= MIB else f"{-(-size // KIB)}K"
