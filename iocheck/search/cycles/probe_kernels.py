"""A part of the state space as an explicit graph in RAM: growing it, and finding its accepting cycles."""

from __future__ import annotations

from iocheck.native.intrinsics import at, call_successors, copy_row, ints_at, mix, multiply_high, words_at
from iocheck.native.jit import Ints, Words, helper, kernel
from iocheck.search.model import ACCEPTING, ERROR, FLAGS, LABELS, MORE, NARROW
from iocheck.search.reach.expansion_kernels import find_slot

# The words that describe a graph. `KEYS` and those after it are addresses.
FUNCTION, WIDTH, NODES, ROOM, EDGE_COUNT, TABLE_BITS, MISFIT = range(7)
KEYS, WORKSPACE, PAGE, TABLE, EDGES, RECORDS = range(7, 13)
# A node's record. `FIRST` is -1 until it is expanded.
FIRST, END, IS_ACCEPTING = range(3)
RECORD = 3
_DONE = 2**31 - 1


@helper
def _intern(graph: Words, key: Words) -> int:
    w, keys, table = graph[WIDTH], words_at(graph[KEYS]), ints_at(graph[TABLE])
    slot = find_slot(table, graph[TABLE_BITS], keys, w, key, w)
    if table[slot] < 0:
        node, ws, records = graph[NODES], words_at(graph[WORKSPACE]), ints_at(graph[RECORDS])
        table[slot], graph[NODES] = node, node + 1
        copy_row(at(keys, node * w), key, w)
        call_successors(graph[FUNCTION], ws, key, LABELS, key, w)
        records[RECORD * node + FIRST] = records[RECORD * node + END] = -1
        records[RECORD * node + IS_ACCEPTING] = ws[FLAGS] & ACCEPTING
    return table[slot]


@kernel()
def add_roots(graph: Words, keys: Words, n: int) -> int:
    for i in range(n):
        _intern(graph, at(keys, i * graph[WIDTH]))
    return 0


@helper
def _expand(graph: Words, node: int) -> bool:
    """Add a node's edges, unless room or the keys' width is lacking. A state with an error gets none."""
    w, ws, page = graph[WIDTH], words_at(graph[WORKSPACE]), words_at(graph[PAGE])
    edges, end, number = ints_at(graph[EDGES]), graph[EDGE_COUNT], 0
    while True:
        count = call_successors(graph[FUNCTION], ws, at(words_at(graph[KEYS]), node * w), number, page, w)
        flags = ws[FLAGS]
        if flags & NARROW:
            graph[MISFIT] = node + 1
        if flags & NARROW or max(graph[NODES], end) + count > graph[ROOM]:
            return False
        for s in range(count):
            edges[end + s] = _intern(graph, at(page, s * w))
        end, number = graph[EDGE_COUNT] if flags & ERROR else end + count, number + 1
        if not flags & MORE:
            records = ints_at(graph[RECORDS])
            records[RECORD * node + FIRST], records[RECORD * node + END] = graph[EDGE_COUNT], end
            graph[EDGE_COUNT] = end
            return True


@kernel()
def spread(graph: Words, start: int, stop: int, limit: int, closing: int, parents: Ints, queue: Ints) -> int:
    """Breadth-first search from the nodes start..stop, which expands nodes until there are `limit` edges.

    `parents` must be all -1; the starting nodes get -2. Returns the number of nodes in `queue` or,
    with `closing`, the node whose edge first leads back to `start`, and -1 if none does.
    """
    edges, records, filled, head = ints_at(graph[EDGES]), ints_at(graph[RECORDS]), 0, 0
    for node in range(start, stop):
        queue[filled], parents[node], filled = node, -2, filled + 1
    while head < filled:
        here, head = queue[head], head + 1
        if records[RECORD * here + FIRST] < 0 and graph[EDGE_COUNT] < limit and not _expand(graph, here):
            limit = 0
        for edge in range(records[RECORD * here + FIRST], records[RECORD * here + END]):
            target = edges[edge]
            if closing and target == start:
                return here
            if parents[target] == -1:
                parents[target], queue[filled], filled = here, target, filled + 1
    return -1 if closing else filled


@kernel()
def dive(graph: Words, starts: int, depth: int, limit: int, seed: int, stack: Ints) -> int:
    """Random depth-first searches of `depth` states each, from nodes below `starts`, until there are `limit` edges.

    They take turns at the order of successors (random, as given, reversed), and at preferring accepting ones.
    """
    edges, records, chance = ints_at(graph[EDGES]), ints_at(graph[RECORDS]), seed
    for attempt in range(starts):
        chance = mix(chance + 1)
        stack[0], height, left = multiply_high(chance, starts), 1, depth
        while height and left:
            height -= 1
            node = stack[height]
            if records[RECORD * node + FIRST] >= 0:
                continue
            if graph[EDGE_COUNT] >= limit or not _expand(graph, node):
                return 0
            base, left = height, left - 1
            for edge in range(records[RECORD * node + FIRST], records[RECORD * node + END]):
                if records[RECORD * edges[edge] + FIRST] < 0 and height < graph[ROOM]:
                    stack[height], height = edges[edge], height + 1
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
                    if records[RECORD * stack[place] + IS_ACCEPTING]:
                        stack[place], stack[height - 1] = stack[height - 1], stack[place]
                        break
    return 0


@kernel()
def mark_cycles(graph: Words, low: Ints, open_nodes: Ints, calls: Ints, next_edge: Ints, cyclic: Ints) -> int:
    """Tarjan's components. Sets `cyclic` for each accepting node on a cycle, and returns their number.

    `low` must be all 0. While a node is open, `cyclic` holds its place in `open_nodes`, plus one.
    """
    edges, records, found = ints_at(graph[EDGES]), ints_at(graph[RECORDS]), 0
    for root in range(graph[NODES]):
        if low[root]:
            continue
        depth, opened, entering = 0, 0, root
        while entering >= 0 or depth:
            if entering >= 0:
                open_nodes[opened], calls[depth], next_edge[depth] = (
                    entering,
                    entering,
                    records[RECORD * entering + FIRST],
                )
                opened, depth = opened + 1, depth + 1
                low[entering] = cyclic[entering] = opened
                entering = -1
            node, edge = calls[depth - 1], next_edge[depth - 1]
            if edge < records[RECORD * node + END]:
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
                for own in range(records[RECORD * node + FIRST], records[RECORD * node + END]):
                    looped |= edges[own] == node
                for place in range(first, opened):
                    member = open_nodes[place]
                    low[member], cyclic[member] = (
                        _DONE,
                        looped & (records[RECORD * member + IS_ACCEPTING] != 0),
                    )
                    found += cyclic[member]
                opened = first
    return found
