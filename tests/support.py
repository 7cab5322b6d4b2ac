"""References that share no code with what they check."""

import math
import os
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from iocheck.api import subject_of
from iocheck.core.operators import ModelError
from iocheck.extmem.plan import Plan
from iocheck.merge_policies import merge_always, merge_auto
from iocheck.search.explicit_graph import ExplicitGraph
from iocheck.search.model import ACCEPTING
from tests.dve_oracle import LOWERED, Oracle

ROOT = Path(__file__).parent.parent
MODELS = ROOT / "benchmarks/models"
LANGUAGE = ROOT / "tests/language"
# What `run_with_banner` gave, if it was the run that filled the cache of kernels.
FIRST_RUN = "IOCHECK_TEST_FIRST_RUN"
BANNER = "Welcome to the cluster"
POLICIES = (merge_always, merge_auto, lambda counts: counts.pending_states % 5 == 0, merge_auto)
COMMAND = [sys.executable, "-m", "iocheck"]


def problem_of(problem):
    return subject_of(problem).problem


def named(system, state):
    return LOWERED[system].wording.state(system, state)


def system_of(problem):
    own = problem_of(problem)
    LOWERED[own.system] = own.lowered
    return own.system


def tiny_plan(workers=1, **changes):
    plan = Plan(32768, workers, 512, 256, 16384, fan_in=3, index_entries=4, least_task=2000, most_task=50_000)
    return replace(plan, **changes)


def rows_in(run):
    return [tuple(row) for chunk in run.chunks() for row in chunk.tolist()]


def plain_layers(initial, successors, enough=math.inf):
    layers, seen = [set(initial)], set(initial)
    while len(seen) < enough and (
        layer := {target for state in layers[-1] for target in successors(state)} - seen
    ):
        layers.append(layer)
        seen |= layer
    return layers


def interpreted_layers(system, enough=math.inf):
    interpreter = Oracle(system)
    return plain_layers(
        list(system.initial_states), lambda state: [after for _, after in interpreter.steps(state)], enough
    )


def interpreted_coverage(system):
    """The report's `coverage` and `unreached`."""
    interpreter, states = Oracle(system), set().union(*interpreted_layers(system))
    fired = Counter(
        transition for state in states for via, _ in interpreter.steps(state) for transition in via
    )
    coverage = [
        {
            "process": p.name,
            "from": p.locations[t.source],
            "to": p.locations[t.target],
            "line": t.written[0].line,
            "fired": fired[t],
        }
        for p in system.processes
        for t in sorted(p.rules, key=lambda t: t.written[0].offset)
    ]
    reached = {p: {state[p.control.slot] for state in states} for p in system.processes}
    return coverage, [
        {"process": p.name, "location": name}
        for p in reached
        for n, name in enumerate(p.locations)
        if n not in reached[p]
    ]


def on_cycles(nodes, successors):
    return set().union(*cyclic_components(nodes, successors))


def cyclic_components(nodes, successors):
    """The strongly connected components that have a cycle, by Kosaraju's two passes."""
    order, seen, before = [], set(), {node: [] for node in nodes}
    for node in nodes:
        for target in successors(node):
            before[target].append(node)
    for root in nodes:
        stack = [] if root in seen else [(root, iter(successors(root)))]
        seen.add(root)
        while stack:
            target = next((t for t in stack[-1][1] if t not in seen), None)
            if target is None:
                order.append(stack.pop()[0])
            else:
                seen.add(target)
                stack.append((target, iter(successors(target))))
    cyclic, placed = [], set()
    for root in reversed(order):
        if root not in placed:
            component = set().union(*plain_layers([root], lambda n, gone=placed: set(before[n]) - gone))
            placed |= component
            if len(component) > 1 or root in before[root]:
                cyclic.append(component)
    return cyclic


def graph_of(edges, accepting=None):
    indptr = np.cumsum([0, *map(len, edges)])
    indices = np.array([target for targets in edges for target in targets], np.int64)
    marks = np.isin(np.arange(len(edges)), list(accepting or ())) * np.uint8(ACCEPTING)
    return ExplicitGraph(indptr, indices, np.array([0]), marks).as_model(accepting is not None)


def random_graph(rng, most=400):
    """Mostly forward edges, so that accepting cycles are neither certain nor rare."""
    n = rng.choice([1, 5, most // 8, most])
    reach, back, degree = rng.choice([2, 8, n]), rng.choice([0, 0.003, 0.03, 0.3]), rng.choice([2, 3, 5])
    edges = []
    for node in range(n):
        targets = [node + rng.randint(1, reach) for _ in range(rng.randint(1, degree))]
        targets = [rng.randint(max(0, node - 3 * reach), node) if rng.random() < back else t for t in targets]
        edges.append([t for t in targets if t < n])
    if rng.random() < 0.2:
        edges[0] += [rng.randrange(n) for _ in range(150)]
    share = rng.choice([0.01, 0.1, 0.6])
    accepting = {node for node in range(n) if rng.random() < share}
    if rng.random() < 0.3:
        accepting -= on_cycles(range(n), edges.__getitem__)
    return edges, accepting


def measured(*arguments, **popen):
    """Run iocheck as a process. Returns its exit code, output, and peak memory with that of its children."""
    # A small parent, because a child's peak starts from that of the process that forked it.
    parent = (
        "import os, sys; _, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0);"
        "print(os.waitstatus_to_exitcode(status), usage.ru_maxrss, file=sys.stderr)"
    )
    command = [sys.executable, "-c", parent, *COMMAND, *map(os.fspath, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=True, **popen)
    code, peak = map(int, done.stderr.splitlines()[-1].split())
    return code, done.stdout, peak * 1024


def run_with_banner():
    """A run with the least memory, where every Python process begins by printing."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sitecustomize.py").write_text(f"print({BANNER!r})")
        environment = {**os.environ, "PYTHONPATH": folder, "IOCHECK_SCRATCH": f"{folder}/scratch"}
        return measured("run", MODELS / "spin_lock.dve", "--memory", "233M", "--json", env=environment)


def whole_graph(system, most=4000):
    """Each reachable state's steps by the interpreter, or None for one with an error. None if there are too many."""
    interpreter, graph, waiting = Oracle(system), {}, list(system.initial_states)
    while waiting and len(graph) <= most:
        if (state := waiting.pop()) not in graph:
            try:
                graph[state] = list(interpreter.steps(state))
            except ModelError:
                graph[state] = None
            waiting += [after for _, after in graph[state] or ()]
    return None if waiting else graph
