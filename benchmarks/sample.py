"""Which part of the long checks a run takes. It follows from the commit, so that all parts get their turn."""

import os
import subprocess
from pathlib import Path

VARIABLE = "IOCHECK_TEST_SAMPLE"


def sample_number():
    """The first digits of the commit's hash, unless the variable gives them. It is 0 outside a repository."""
    if VARIABLE not in os.environ:
        try:
            command = ["git", "rev-parse", "HEAD"]
            commit = subprocess.check_output(command, cwd=Path(__file__).parent, stderr=subprocess.DEVNULL)
        except (OSError, subprocess.CalledProcessError):
            commit = b"0"
        os.environ[VARIABLE] = commit[:8].decode()
    return int(os.environ[VARIABLE], 16)


def sample_note():
    return f"{VARIABLE}={sample_number():08x} takes this sample again"
