"""A command of iocheck under three hardships, each of which must leave its report as it is."""

from __future__ import annotations

import json
import os
import random
import subprocess
import tempfile
from collections.abc import Sequence
from typing import Any

from measuring import IOCHECK, launcher

RANKS = 3
MOST_KILLS = 6
Report = dict[str, Any]


def _report(words: Sequence[str]) -> Report:
    done = subprocess.run([*words, "--json"], capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if not done.stdout:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout)


def in_small_buffer(arguments: Sequence[str]) -> Report:
    return _report([*IOCHECK, *arguments, "--buffer", "256K"])


def on_ranks(arguments: Sequence[str]) -> Report:
    return _report([*launcher(RANKS), *IOCHECK, *arguments, "--report-file", os.devnull])


def after_kills(arguments: Sequence[str]) -> Report:
    """It is killed with SIGKILL, a seeded while after each start, until it ends first or has been killed enough."""
    chance = random.Random(" ".join(arguments[2:]))
    with tempfile.TemporaryDirectory() as scratch:
        words = [*IOCHECK, *arguments, "--scratch", scratch, "--resume", "--checkpoint-every", "0.02"]
        for number in range(MOST_KILLS):
            try:
                seconds = chance.uniform(0.3, 0.6) * 1.3**number
                done = subprocess.run([*words, "--json"], capture_output=True, text=True, timeout=seconds)
            except subprocess.TimeoutExpired:
                continue
            if not done.stdout:
                raise RuntimeError(done.stderr)
            return json.loads(done.stdout)
        return _report(words)


HARDSHIPS = (in_small_buffer, on_ranks, after_kills)
