"""A part of the state space as an explicit graph in RAM: growing it, and finding its accepting cycles."""

from __future__ import annotations

from typing import NamedTuple

from iocheck.native.intrinsics import at, call_successors, ints_at, mix, multiply_high, words_at
from iocheck.native.jit import Ints, Words, helper, kernel
from iocheck.native.records import offsets
from iocheck.native.rows import copy_row
from iocheck.search.model import ACCEPTANCE_PAGE, ACCEPTING, ERROR, FLAGS, MORE, NARROW
from iocheck.search.reach.expansion_kernels import find_slot


class Graph(NamedTuple):
    function: int
    width: int
    # For nodes, and as many edges.
    room: int
    table_bits: int
    # Addresses.
    keys: int
    workspace: int
    page: int
    table: int
    edges: int
    records: int
    nodes: int = 0
    edge_count: int = 0
    # One more than a node whose successors need wider keys, or 0.
    narrow: int = 0


class Node(NamedTuple):
    """Its stretch of the edges. `first` is -1 until it is expanded."""

    first: int
    end: int
    is_accepting: int


GRAPH = offsets(Graph)
NODE = offsets(Node)
NODE_INTS = len(NODE)
_DONE = 2**31 - 1


@helper
def _intern(graph: Words, key: Words) -> int:
    w = graph[GRAPH.width]
    keys = words_at(graph[GRAPH.keys])
    table = ints_at(graph[GRAPH.table])
    slot = find_slot(table, graph[GRAPH.table_bits], keys, w, key, w)
    if table[slot] < 0:
        node = graph[GRAPH.nodes]
        ws = words_at(graph[GRAPH.workspace])
        records = ints_at(graph[GRAPH.records])
        table[slot] = node
        graph[GRAPH.nodes] = node + 1
        copy_row(at(keys, node * w), key, w)
        call_successors(graph[GRAPH.function], ws, key, ACCEPTANCE_PAGE, key, w)
        records[NODE_INTS * node + NODE.first] = records[NODE_INTS * node + NODE.end] = -1
        records[NODE_INTS * node + NODE.is_accepting] = ws[FLAGS] & ACCEPTING
    return table[slot]


@kernel()
def add_roots(graph: Words, keys: Words, n: int) -> int:
    for i in range(n):
        _intern(graph, at(keys, i * graph[GRAPH.width]))
    return 0


@helper
def _expand(graph: Words, node: int) -> bool:
    """Add a node's edges, unless room or the keys' width is lacking. A state with an error gets none."""
    w = graph[GRAPH.width]
    ws = words_at(graph[GRAPH.workspace])
    page = words_at(graph[GRAPH.page])
    edges = ints_at(graph[GRAPH.edges])
    end = graph[GRAPH.edge_count]
    number = 0
    while True:
        count = call_successors(
            graph[GRAPH.function], ws, at(words_at(graph[GRAPH.keys]), node * w), number, page, w
        )
        flags = ws[FLAGS]
        if flags & NARROW:
            graph[GRAPH.narrow] = node + 1
        if flags & NARROW or max(graph[GRAPH.nodes], end) + count > graph[GRAPH.room]:
            return False
        for s in range(count):
            edges[end + s] = _intern(graph, at(page, s * w))
        end = graph[GRAPH.edge_count] if flags & ERROR else end + count
        number = number + 1
        if not flags & MORE:
            records = ints_at(graph[GRAPH.records])
            records[NODE_INTS * node + NODE.first] = graph[GRAPH.edge_count]
            records[NODE_INTS * node + NODE.end] = end
            graph[GRAPH.edge_count] = end
            return True


@kernel()
def spread(graph: Words, start: int, stop: int, limit: int, closing: int, parents: Ints, queue: Ints) -> int:
    """Breadth-first search from the nodes start..stop, which expands nodes until there are `limit` edges.

    `parents` must be all -1; the starting nodes get -2. Returns the number of nodes in `queue` or,
    with `closing`, the node whose edge first leads back to `start`, and -1 if none does.
    """
    edges = ints_at(graph[GRAPH.edges])
    records = ints_at(graph[GRAPH.records])
    filled = 0
    head = 0
    for node in range(start, stop):
        queue[filled] = node
        parents[node] = -2
        filled = filled + 1
    while head < filled:
        here = queue[head]
        head = head + 1
        if (
            records[NODE_INTS * here + NODE.first] < 0
            and graph[GRAPH.edge_count] < limit
            and not _expand(graph, here)
        ):
            limit = 0
        for edge in range(records[NODE_INTS * here + NODE.first], records[NODE_INTS * here + NODE.end]):
            target = edges[edge]
            if closing and target == start:
                return here
            if parents[target] == -1:
                parents[target] = here
                queue[filled] = target
                filled = filled + 1
    return -1 if closing else filled


@kernel()
def dive(graph: Words, starts: int, depth: int, limit: int, seed: int, stack: Ints) -> int:
    """Random depth-first searches of `depth` states each, from nodes below `starts`, until there are `limit` edges.

    They take turns at the order of successors (random, as given, reversed), and at preferring accepting ones.
    """
    edges = ints_at(graph[GRAPH.edges])
    records = ints_at(graph[GRAPH.records])
    chance = seed
    for attempt in range(starts):
        chance = mix(chance + 1)
        stack[0] = multiply_high(chance, starts)
        height = 1
        left = depth
        while height and left:
            height -= 1
            node = stack[height]
            if records[NODE_INTS * node + NODE.first] >= 0:
                continue
            if graph[GRAPH.edge_count] >= limit or not _expand(graph, node):
                return 0
            base = height
            left = left - 1
            for edge in range(records[NODE_INTS * node + NODE.first], records[NODE_INTS * node + NODE.end]):
                if records[NODE_INTS * edges[edge] + NODE.first] < 0 and height < graph[GRAPH.room]:
                    stack[height] = edges[edge]
                    height = height + 1
            for place in range(base, height):
                chance = mix(chance + 1)
                other = place
                if attempt % 3 == 0:
                    other += multiply_high(chance, height - place)
                elif attempt % 3 == 2:
                    other = max(place, base + height - 1 - place)
                stack[place], stack[other] = stack[other], stack[place]
            if attempt % 6 < 3:
                for place in range(height - 1, base - 1, -1):
                    if records[NODE_INTS * stack[place] + NODE.is_accepting]:
                        stack[place], stack[height - 1] = stack[height - 1], stack[place]
                        break
    return 0


@kernel()
def mark_cycles(graph: Words, low: Ints, open_nodes: Ints, calls: Ints, next_edge: Ints, cyclic: Ints) -> int:
    """Tarjan's components. Sets `cyclic` for each accepting node on a cycle, and returns their number.

    `low` must be all 0. While a node is open, `cyclic` holds its place in `open_nodes`, plus one.
    """
    edges = ints_at(graph[GRAPH.edges])
    records = ints_at(graph[GRAPH.records])
    found = 0
    for root in range(graph[GRAPH.nodes]):
        if low[root]:
            continue
        depth = 0
        opened = 0
        entering = root
        while entering >= 0 or depth:
            if entering >= 0:
                open_nodes[opened], calls[depth], next_edge[depth] = (
                    entering,
                    entering,
                    records[NODE_INTS * entering + NODE.first],
                )
                opened = opened + 1
                depth = depth + 1
                low[entering] = cyclic[entering] = opened
                entering = -1
            node = calls[depth - 1]
            edge = next_edge[depth - 1]
            if edge < records[NODE_INTS * node + NODE.end]:
                if low[edges[edge]]:
                    low[node] = min(low[node], low[edges[edge]])
                    next_edge[depth - 1] = edge + 1
                else:
                    entering = edges[edge]
                continue
            depth -= 1
            if low[node] == cyclic[node]:
                first = low[node] - 1
                looped = opened - first > 1
                for own in range(
                    records[NODE_INTS * node + NODE.first], records[NODE_INTS * node + NODE.end]
                ):
                    looped |= edges[own] == node
                for place in range(first, opened):
                    member = open_nodes[place]
                    low[member], cyclic[member] = (
                        _DONE,
                        looped & (records[NODE_INTS * member + NODE.is_accepting] != 0),
                    )
                    found += cyclic[member]
                opened = first
    return found
