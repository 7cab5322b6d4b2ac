"""A stack of N pancakes of different sizes, of which the top two or more may be flipped."""

import iocheck

N = 10


def flip(state, action):
    state[: action + 2] = state[: action + 2][::-1].copy()
    return True


space = iocheck.Space(sizes=[N] * N, initial=[range(N)], actions=N - 1, step=flip, undirected=True)
