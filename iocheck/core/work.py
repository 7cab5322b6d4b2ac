"""A bound on the work of an analysis. It counts steps and not time, so its outcome is the same everywhere."""


class TooLarge(Exception):
    """An automaton or an analysis, or the work to make it, is past its limit."""


class Work:
    """Raises `TooLarge` once more than `steps` are spent."""

    def __init__(self, steps: int) -> None:
        self.left = steps

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            raise TooLarge
