"""Arrays of a graph that could be meant in two ways."""

import h5py
import numpy as np
import pytest
import zarr

import iocheck


@pytest.fixture(params=["h5", "zarr"])
def graph(request, tmp_path):
    """Nodes 0 and 1 lead to each other, and 2 to the accepting loop at 3."""

    def load(attributes=(), **arrays):
        path = tmp_path / f"graph.{request.param}"
        root = h5py.File(path, "w") if request.param == "h5" else zarr.open_group(path, mode="w")
        usual = {"edges/indptr": [0, 1, 2, 3, 4], "edges/indices": [1, 0, 3, 3], "accepting": [0, 0, 0, 1]}
        for name, values in (usual | arrays).items():
            if values is not None:
                root[name] = np.array(values)
        root.attrs.update(dict(attributes))
        if request.param == "h5":
            root.close()
        return iocheck.load(path)

    return load


def test_a_boolean_initial_is_a_mask(graph):
    report = iocheck.check(graph(initial=[False, False, True, False]))
    assert (report.verdict, report.trace.steps[0].state) == ("violated", {"node": 2})
    assert iocheck.check(graph(initial=[0, 1])).verdict == "holds"


@pytest.mark.parametrize(
    ("given", "says"),
    [
        ({"initial": [0, 0, 1, 0]}, "may be a mask or a list"),
        ({"initial": [True, False]}, "an entry for each node"),
        ({"initial": [False] * 4}, "gives no initial node"),
        ({"edges/indices": [True, False, True, True]}, "not Booleans"),
        ({"layer": [False, False, True, False]}, "not Booleans"),
        ({"accepting": [0, 1, 2, 3]}, "looks like a list of nodes"),
        ({"failure": [0, 8, 0, 0]}, "a sum of 1"),
        ({"accepting": None, "Accepting": [0, 0, 0, 1]}, "'Accepting' but no 'accepting'"),
        ({"initial_states": [2]}, "'initial_states' but no 'initial'"),
        ({"edges/initial": [2]}, "'edges/initial' but no 'initial'"),
        ({"attributes": {"has_property": "false"}}, "must be a Boolean"),
        ({"attributes": {"has_property": True}, "accepting": None}, "there is no 'accepting'"),
    ],
)
def test_what_is_ambiguous_is_refused(graph, given, says):
    with pytest.raises(iocheck.InputError, match=says):
        iocheck.check(graph(**given))


def test_accepting_nodes_that_are_set_aside_are_named(graph):
    assert "no cycle is sought" in graph({"has_property": False}).warnings[0]
