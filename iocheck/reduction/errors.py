"""Why a search is not reduced."""


class Unreduced(Exception):
    """The search must take every step. The message says why."""
