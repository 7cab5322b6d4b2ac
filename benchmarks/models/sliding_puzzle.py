"""The sliding puzzle with ROWS x COLUMNS cells. With 3 x 4 it has 239,500,800 states.

A state is the place of the blank, and then the tile in each cell.
"""

import iocheck

ROWS = 3
COLUMNS = 4
CELLS = ROWS * COLUMNS


def neighbour(cell, down, right):
    row = cell // COLUMNS + down
    column = cell % COLUMNS + right
    return row * COLUMNS + column if 0 <= row < ROWS and 0 <= column < COLUMNS else -1


NEIGHBOURS = [[neighbour(cell, *way) for way in ((-1, 0), (0, -1), (0, 1), (1, 0))] for cell in range(CELLS)]


def slide(state, action):
    blank = state[0]
    other = NEIGHBOURS[blank][action]
    if other < 0:
        return False
    state[0] = other
    state[1 + blank] = state[1 + other]
    state[1 + other] = 0
    return True


space = iocheck.Space(
    sizes=[CELLS] * (1 + CELLS),
    initial=[[0, *range(CELLS)]],
    actions=4,
    step=slide,
    undirected=True,
    names=["blank", *(f"cell{cell}" for cell in range(CELLS))],
)
