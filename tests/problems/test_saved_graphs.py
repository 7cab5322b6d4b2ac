"""A saved state space is whole or refused, and other tools read it as it is meant."""

import json
import shutil

import duckdb
import h5py
import pyarrow.parquet as pq
import pytest
import xarray
import zarr

import iocheck
from tests.support import ROOT

FIXTURES = ROOT / "tests/fixtures"
MODEL = FIXTURES / "states-1/model.dve"


def saved(tmp_path, ending, version=None):
    path = tmp_path / f"graph{ending}"
    if version is None:
        iocheck.explore(iocheck.load(MODEL), iocheck.Options(save=path, save_edges=ending != ".parquet"))
    else:
        (shutil.copytree if ending == ".zarr" else shutil.copy)(
            FIXTURES / f"states-{version}/{path.name}", path
        )
    return path


@pytest.mark.parametrize("ending", [".zarr", ".h5"])
@pytest.mark.parametrize("version", [1, 2, None])
def test_every_format_opens(tmp_path, ending, version):
    problem = iocheck.load(saved(tmp_path, ending, version))
    report = iocheck.explore(problem)
    assert (report.states, report.transitions, iocheck.check(problem).reason) == (18, 29, "assertion")


@pytest.mark.parametrize("version", [1, None])
def test_the_loss_of_any_file_of_a_zarr_group_is_noticed(cli, tmp_path, version):
    path = saved(tmp_path, ".zarr", version)
    files = [file for file in path.rglob("*") if file.is_file()]
    assert len(files) == 20
    for file in files:
        content = file.read_bytes()
        file.unlink()
        code, _, err = cli("run", path)
        # Format 1 cannot prove the loss of a variable's values, on which no verdict depends.
        name = file.relative_to(path).as_posix()
        harmless = version == 1 and name in ("N/c/0", "P/c/0", "n/c/0", "a/c/0/0", "edges/zarr.json")
        assert (code == 2 and str(path) in err) or (harmless and code == 1), name
        file.write_bytes(content)


@pytest.mark.parametrize("ending", [".zarr", ".h5"])
@pytest.mark.parametrize("version", [1, None])
@pytest.mark.parametrize("name", ["accepting", "failure", "layer"])
def test_the_loss_of_a_whole_array_is_noticed(tmp_path, ending, version, name):
    path = saved(tmp_path, ending, version)
    if ending == ".zarr":
        shutil.rmtree(path / name)
    else:
        with h5py.File(path, "r+") as file:
            del file[name]
    with pytest.raises(iocheck.InputError, match=f"'{name}' is missing"):
        iocheck.load(path)


@pytest.mark.parametrize("version", [1, None])
def test_a_chunk_that_hdf5_lacks_is_noticed(tmp_path, version):
    with h5py.File(path := saved(tmp_path, ".h5", version), "r+") as file:
        del file["accepting"]
        file.create_dataset("accepting", (18,), "bool", chunks=(18,))
    with pytest.raises(iocheck.InputError, match="'accepting'"):
        iocheck.load(path)


def test_chunks_that_format_1_rightly_left_out_are_no_damage(tmp_path, load):
    """The property never accepts, no assertion fails, and every edge leads to the one state."""
    claim = "process N { state q, r; init q; accept r; trans q -> q {}; }"
    problem = load(
        f"process P {{ state s; init s; assert s: 1; trans s -> s {{}}; }} {claim} system async property N;"
    )
    iocheck.explore(problem, iocheck.Options(save=(path := tmp_path / "g.zarr"), save_edges=True))
    zarr.open_group(path).attrs["format_version"] = 1
    assert [chunk.parts[-3] for chunk in path.rglob("c/0")] == ["indptr"]
    assert iocheck.check(iocheck.load(path)).verdict == "holds"


def test_a_changed_graph_is_refused_until_it_is_called_ones_own(tmp_path):
    with h5py.File(path := saved(tmp_path, ".h5"), "r+") as file:
        file.attrs["has_property"] = False
    with pytest.raises(iocheck.InputError, match="remove its attribute 'format'"):
        iocheck.load(path)
    with h5py.File(path, "r+") as file:
        del file.attrs["format"]
    assert not iocheck.load(path).has_property


@pytest.mark.parametrize("ending", [".zarr", ".h5"])
def test_xarray_knows_the_dimensions(tmp_path, ending):
    options = {"engine": "zarr", "consolidated": False} if ending == ".zarr" else {"engine": "h5netcdf"}
    with xarray.open_dataset(path := saved(tmp_path, ending), **options) as states:
        assert (dict(states.sizes), states["a"].dims) == ({"state": 18, "a.index": 2}, ("state", "a.index"))
        assert (int(states["n"].max()), int(states["layer"].max()), int(states["accepting"].sum())) == (
            5,
            7,
            6,
        )
        assert set(states.variables) == {"N", "P", "n", "a", "layer", "accepting", "failure"}
    with xarray.open_dataset(path, group="edges", **options) as edges:
        assert dict(edges.sizes) == {"boundary": 19, "edge": 29}


def test_parquet_columns_differ_in_more_than_case(tmp_path, load):
    values = {"x": 11, "X": 12, "x_1": 13, "Layer": 14, "layer": 15, "Edges": 16, "p": 17}
    declared = ", ".join(f"{name} = {value}" for name, value in values.items())
    problem = load(f"byte {declared}; process P {{ state s, t; init s; trans s -> t {{}}; }} system async;")
    iocheck.explore(problem, iocheck.Options(save=(path := tmp_path / "s.parquet")))
    renamed = json.loads(pq.read_schema(path).metadata[b"renamed"])
    assert renamed == {
        "x_2": "x",
        "X_3": "X",
        "Layer_1": "Layer",
        "state.layer": "layer",
        "p_1": "p",
        "P_2": "P",
    }
    columns = {variable: column for column, variable in renamed.items()}
    query = ", ".join(f'max("{columns.get(name, name)}")' for name in values)
    assert duckdb.sql(f"select max(layer), {query} from '{path}'").fetchall() == [(1, *values.values())]
