"""Saved state spaces, read with their own libraries, and graphs as models."""

import json
import random
from collections import Counter

import h5py
import numpy as np
import pyarrow.parquet as pq
import pytest
import zarr

import iocheck
from tests.dve_oracle import Oracle
from tests.random_models import RandomModel
from tests.support import LANGUAGE, MODELS, interpreted_layers, named, system_of


def opened(path):
    """The top-level arrays as lists, and the metadata."""
    if path.suffix == ".parquet":
        table = pq.read_table(path)
        metadata = {key.decode(): value.decode() for key, value in table.schema.metadata.items()}
        return table.to_pydict(), metadata | {"state_names": json.loads(metadata["state_names"])}
    if path.suffix == ".zarr":
        group = zarr.open_group(path, mode="r")
        return {name: array[:].tolist() for name, array in group.arrays()}, dict(group.attrs)
    with h5py.File(path) as file:
        arrays = {
            name: file[name][:].tolist() for name in file if name != "edges" and not file[name].is_scale
        }
        return arrays, dict(file.attrs) | {"state_names": json.loads(file.attrs["state_names"])}


def saved_states(path, system):
    """Each row as a report would show its state."""
    arrays, metadata = opened(path)
    for row in range(len(arrays["layer"])):
        state = {
            name.removeprefix("state."): arrays[name][row]
            for name in arrays
            if name not in ("layer", "accepting")
        }
        state |= {name: names[state[name]] for name, names in metadata["state_names"].items()}
        for queue in system.queues:
            fields, length = (
                [state.pop(field.full_name) for field in queue.fields],
                state.pop(queue.length.full_name),
            )
            state[queue.length.owner] = list(map(list, zip(*fields, strict=True)))[:length]
        yield json.dumps(state, sort_keys=True), arrays["layer"][row], arrays["accepting"][row]


def interpreted_states(system):
    interpreter = Oracle(system)
    for depth, layer in enumerate(interpreted_layers(system)):
        for state in layer:
            yield json.dumps(named(system, state), sort_keys=True), depth, interpreter.is_accepting(state)


CLASHING = """byte layer, edges[2], __x; int accepting = -5;
process P { state s; init s; trans s -> s { effect layer = (layer + 1) % 3, accepting = -accepting; }; } system async;"""


@pytest.mark.parametrize("ending", [".zarr", ".h5", ".parquet"])
@pytest.mark.parametrize(
    "model", [MODELS / "ticket_lock.dve", LANGUAGE / "buffered_fifo.dve", CLASHING], ids=range(3)
)
def test_a_saved_file_has_the_states_of_the_interpreter(tmp_path, write, ending, model):
    model = write(model) if model == CLASHING else model
    problem, path = iocheck.load(model), tmp_path / f"space{ending}"
    iocheck.explore(problem, iocheck.Options(save=path, buffer="256K"))
    found = [(json.loads(state), *rest) for state, *rest in saved_states(path, system_of(problem))]
    found = [
        (json.dumps({k: v for k, v in state.items() if k != "failure"}), *rest) for state, *rest in found
    ]
    assert sorted(found) == sorted(interpreted_states(system_of(problem)))
    assert opened(path)[1]["model_text"] == model.read_text()


@pytest.mark.parametrize("seed", range(8))
def test_saved_edges_are_the_steps_of_the_interpreter(tmp_path, load, seed):
    problem = load(RandomModel(random.Random(seed), safe=True).text())
    if iocheck.explore(problem).states > 3000:
        problem = iocheck.load(LANGUAGE / "buffered_fifo.dve")
    system, path = system_of(problem), tmp_path / "graph.h5"
    iocheck.explore(problem, iocheck.Options(save=path, save_edges=True, buffer="256K"))
    rows = [state for state, _, _ in saved_states(path, system)]
    with h5py.File(path) as file:
        indptr, indices = file["edges/indptr"][:], file["edges/indices"][:]
    found = Counter((rows[i], rows[j]) for i in range(len(rows)) for j in indices[indptr[i] : indptr[i + 1]])
    steps = (
        (s, t) for layer in interpreted_layers(system) for s in layer for _, t in Oracle(system).steps(s)
    )
    assert found == Counter(
        tuple(json.dumps(named(system, state), sort_keys=True) for state in step) for step in steps
    )


@pytest.mark.parametrize("ending", [".zarr", ".h5"])
@pytest.mark.parametrize(
    "model",
    [
        *(MODELS / f"{name}.dve" for name in ("ticket_lock", "spin_lock", "philosophers")),
        *(LANGUAGE / f"{name}.dve" for name in ("assertion", "no_transitions", "late_wide_value")),
    ],
    ids=lambda path: path.stem,
)
def test_a_saved_graph_gives_the_verdict_and_counts_of_its_model(cli, tmp_path, ending, model):
    path = tmp_path / f"graph{ending}"
    assert cli("explore", model, "--save", path, "--save-edges", "--buffer", "4M")[0] == 0
    for command in ("run", "explore"):
        first, second = (json.loads(cli(command, source, "--json")[1]) for source in (model, path))
        for key in (
            "verdict",
            "reason",
            *(("layers", "transitions", "deadlocks") if first["complete"] else ()),
        ):
            assert first[key] == second[key]


def own_graph(path, **changes):
    arrays = {
        "edges/indptr": [0, 1, 2, 3, 3],
        "edges/indices": [1, 2, 1],
        "accepting": [0, 0, 1, 0],
    } | changes
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            if values is not None:
                file[name] = np.array(values)
    return path


def test_a_graph_of_ones_own(cli, tmp_path):
    code, out, _ = cli("run", own_graph(tmp_path / "g.h5"), "--json", "--algorithm", "map")
    assert (code, [step["state"]["node"] for step in json.loads(out)["trace"]["steps"]]) == (
        1,
        [0, 1, 2, 1, 2],
    )
    assert cli("run", own_graph(tmp_path / "g.h5", initial=[3]))[0] == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"edges/indices": [1, 2, 4]}, "outside 0..3"),
        ({"edges/indices": [1, 2, -1]}, "outside 0..3"),
        ({"edges/indices": [1.0, 2.0, 1.0]}, "integers"),
        ({"edges/indices": None}, "no graph"),
        ({"edges/indptr": [0, 2, 1, 3, 3]}, "never fall"),
        ({"edges/indptr": [0, 1, 2, 3, 9]}, "ends at 9"),
        ({"accepting": [0]}, "one entry fewer"),
        ({"initial": [7]}, "outside 0..3"),
        ({"layer": [1, 1, 1, 1]}, "no initial node"),
    ],
)
def test_a_malformed_graph_is_refused(cli, tmp_path, changes, message):
    code, _, err = cli("run", own_graph(tmp_path / "g.h5", **changes))
    assert (code, message in err) == (2, True)


@pytest.mark.parametrize("ending", [".zarr", ".h5", ".parquet"])
def test_a_failed_save_leaves_the_old_file(cli, tmp_path, monkeypatch, ending):
    path = tmp_path / "out" / f"space{ending}"
    path.parent.mkdir()
    cli("explore", MODELS / "spin_lock.dve", "--save", path)
    before = opened(path)[0]

    def full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("iocheck.export.saved_states.rebatched", full)
        code, _, err = cli("explore", MODELS / "ticket_lock.dve", "--save", path)
    assert (code, str(path) in err, list(path.parent.iterdir()), opened(path)[0]) == (4, True, [path], before)
    assert json.loads(cli("explore", MODELS / "ticket_lock.dve", "--save", path, "--resume", "--json")[1])[
        "resumed"
    ]
    assert (list(path.parent.iterdir()), "serving" in opened(path)[0]) == ([path], True)


def test_a_folder_of_the_users_is_not_replaced(cli, tmp_path):
    (tmp_path / "mine.zarr").mkdir()
    (tmp_path / "mine.zarr/notes").write_text("mine")
    assert cli("explore", MODELS / "spin_lock.dve", "--save", tmp_path / "mine.zarr")[0] == 2
