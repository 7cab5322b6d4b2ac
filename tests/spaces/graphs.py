"""Random graphs as one space, so that one compilation serves them all. The initial state picks the graph."""

import random
from functools import cache

import numpy as np

import iocheck
from tests.support import random_graph

GRAPHS, NODES, DEGREE = 24, 700, 6
# The last slot makes keys of two words.
SIZES = [GRAPHS, NODES // 25, 25, 1 << 55]


@cache
def graph(number):
    """Its edges and its accepting nodes. An odd one is undirected."""
    rng = random.Random(number)
    edges, accepting = random_graph(rng, NODES)
    edges = [targets[:DEGREE] for targets in edges]
    if number % 2:
        pairs = [(node, target) for node, targets in enumerate(edges) for target in targets]
        edges = [[] for _ in edges]
        for node, target in pairs:
            if max(len(edges[node]), len(edges[target])) < DEGREE - 1:
                edges[node].append(target)
                edges[target].append(node)
    return edges, accepting


TARGETS = np.full((GRAPHS, NODES, DEGREE), -1, np.int16)
ACCEPTING = np.zeros((GRAPHS, NODES), bool)
for _number in range(GRAPHS):
    ACCEPTING[_number, list(graph(_number)[1])] = True
    for _node, _targets in enumerate(graph(_number)[0]):
        TARGETS[_number, _node, : len(_targets)] = _targets


def node_of(state):
    return state[1] * 25 + state[2]


def step(state, action):
    target = int(TARGETS[state[0], node_of(state), action])
    state[1] = target // 25
    state[2] = target % 25
    state[3] = target * 1_000_000_007
    return target >= 0


def accepts(state):
    return ACCEPTING[state[0], node_of(state)]


def space_of(number, undirected=False):
    names = ["graph", "high", "low", "wide"]
    return iocheck.Space(
        SIZES, [[number, 0, 0, 0]], DEGREE, step, undirected=undirected, accepting=accepts, names=names
    )


def nodes_in(trace):
    return [node_of(list(step.state.values())) for step in trace.steps]
