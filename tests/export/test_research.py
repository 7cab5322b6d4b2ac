"""I/O logs, the I/O model, configs, sweeps, plots and the Python API."""

import json
import math
import shutil
import subprocess
import sys
import threading

import pyarrow.parquet as pq
import pytest

import iocheck
from iocheck.config import with_config
from iocheck.sweeps.grid import read_grid
from tests.search.cycles.test_products import WIDE
from tests.search.test_search import METHODS
from tests.support import MODELS, ROOT
from tests.text.test_input import SAVED_AS

LOCK = MODELS / "spin_lock.dve"
SMALLER = WIDE.replace("57", "39").replace("171", "117")


@pytest.mark.parametrize(("mode", "algorithm"), METHODS)
@pytest.mark.parametrize("merge", ["auto", "always"])
def test_the_rows_of_the_log_add_up_to_the_report(load, tmp_path, mode, algorithm, merge):
    options = {
        "mode": mode,
        "algorithm": algorithm,
        "merge": merge,
        "buffer": "1M",
        "io_log": tmp_path / "log.parquet",
    }
    problem = load(
        SMALLER.replace("39", "19").replace("117", "57") if algorithm in ("map", "negc") else SMALLER
    )
    iocheck.check(problem, iocheck.Options(max_time=0, **options))
    report = iocheck.check(problem, iocheck.Options(resume=True, **options))
    table = pq.read_table(tmp_path / "log.parquet")
    rows = table.to_pylist()
    for phase in report.phases:
        own = [row for row in rows if row["phase"] == phase.name]
        for counter in set(vars(phase.io)) - {"block_size", "peak_disk_bytes"}:
            assert sum(row[counter] for row in own) == getattr(phase.io, counter)
        assert sum(row["seconds"] for row in own) == pytest.approx(phase.seconds, abs=1e-6)
    generated = [row for row in rows if row["phase"] == "generate"]
    assert [(row["layer"], row["states"]) for row in generated] == list(enumerate(report.layers))
    assert sum(row["candidates"] for row in generated) >= report.transitions + 1
    assert sum(row["merged"] for row in rows) == report.io.merges
    assert min(value for row in rows for value in row.values() if isinstance(value, int)) >= 0
    metadata = table.schema.metadata
    assert (metadata[b"M"], json.loads(metadata[b"options"])["merge"], len(metadata[b"model_sha256"])) == (
        b"1048576",
        merge,
        64,
    )


def test_the_io_model_and_counts_that_repeat(load):
    options = iocheck.Options(buffer="256K", block_size="4K", workers=1)
    first, second = (iocheck.check(load(SMALLER), options) for _ in range(2))
    assert [phase.io for phase in first.phases] == [phase.io for phase in second.phases]
    edge_blocks, model = math.ceil(first.transitions * 8 / 4096), first.io_model
    assert model.scan_states == 40**3 * 8 / 4096
    assert model.sort_transitions == pytest.approx(edge_blocks * math.log(edge_blocks) / math.log(64))
    assert model.transfers_per_scan == (first.io.blocks_read + first.io.blocks_written) / model.scan_states


@pytest.mark.parametrize("encode", SAVED_AS.values(), ids=SAVED_AS)
def test_a_config_fills_in_what_the_command_line_does_not_say(cli, write, encode):
    config = write(
        encode('# příliš\nalgorithm = "map"\nbuffer = "1M"\nblock-size = 8192\njson = true\n'), "é c.toml"
    )
    report = json.loads(cli("run", LOCK, "--config", config, "--buffer", "2M")[1])
    assert (report["algorithm"], report["io_model"]["memory_bytes"], report["io"]["block_size"]) == (
        "map",
        2**21,
        8192,
    )


@pytest.mark.parametrize(
    ("command", "text", "message"),
    [
        ("run", 'memroy = "1G"', "did you mean 'memory'"),
        ("run", 'workers = "two"', "must be a whole number"),
        ("run", 'trace = "~nosuchuser/x"', "there is no folder"),
        ("run", "deadlock = 1", "true or false"),
        ("run", "memory = ", "not valid TOML"),
        ("sweep", 'models = ["a"]\nalgoritm = ["map"]', "did you mean 'algorithm'"),
        ("sweep", 'models = ["a"]\nbuffer = ["1M", "huge"]', "not a size"),
        ("sweep", 'buffer = ["1M"]', "needs 'models'"),
    ],
)
def test_bad_configs(cli, write, command, text, message):
    config = write(text, "c.toml")
    code, _, err = cli("sweep", config) if command == "sweep" else cli("run", LOCK, "--config", config)
    assert (code, message in err) == (2, True)


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.name)
def test_the_configs_of_the_project_are_sound(cli, path):
    if path.name.startswith("sweep"):
        assert all(iocheck.load(cell.model).checked for cell in read_grid(str(path)).cells)
    else:
        assert with_config({"config": [str(path)]})
        assert cli("explore", LOCK, "--config", path)[0] == 0


def test_a_sweep_records_failures_and_then_does_only_what_is_missing(cli, write, tmp_path):
    shutil.copy(LOCK, tmp_path / "-a $x$.dve")
    write("nonsense", "bad.dve")
    text = 'models = ["-a $x$.dve", "bad.dve"]\noutput = "t.parquet"\nmode = "external"\nalgorithm = ["owcty", "ddfs"%s]\n'
    code, out, _ = cli("sweep", write(text % "", "s.toml"))
    first = pq.read_table(tmp_path / "t.parquet").to_pylist()
    assert (code, [row["verdict"] for row in first], "bad.dve failed" in out) == (
        0,
        ["violated", "failed"],
        True,
    )
    assert "2 are still to run" in cli("sweep", write(text % ', "map"', "s.toml"))[2]
    second = pq.read_table(tmp_path / "t.parquet").to_pylist()
    assert (second[:2], second[2]["algorithm_used"], len(second)) == (first, "map", 4)
    assert cli("plot", tmp_path / "t.parquet", "-o", tmp_path / "t.svg")[0] == 0
    assert "-a $x$ map" in (tmp_path / "t.svg").read_text()


def test_a_sweep_does_not_overwrite_another_file(cli, write):
    table = write("precious", "t.parquet")
    assert cli("sweep", write('models = ["a.dve"]', "s.toml"), "-o", table)[0] == 2
    assert table.read_text() == "precious"


@pytest.mark.parametrize(("ending", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_plots_of_a_log(cli, tmp_path, ending, magic):
    cli("run", LOCK, "--io-log", tmp_path / "log.parquet")
    assert cli("plot", tmp_path / "log.parquet", "-o", tmp_path / f"log.{ending}")[0] == 0
    assert (tmp_path / f"log.{ending}").read_bytes().startswith(magic)
    assert cli("plot", LOCK, "-o", tmp_path / f"log.{ending}")[0] == 2


def test_the_api_reports_progress_and_stops_when_asked():
    seen, stop = [], threading.Event()
    report = iocheck.check(iocheck.load(LOCK), iocheck.Options(algorithm="owcty"), progress=seen.append)
    assert {"generate", "peel", "lasso"} <= {progress.phase for progress in seen}
    assert report.to_dict() == json.loads("".join(report.json_parts()))
    assert report.trace.steps[-1].state == report.trace.steps[report.trace.loop_start].state
    stop.set()
    assert iocheck.check(iocheck.load(LOCK), stop=stop).verdict == "incomplete"


@pytest.mark.parametrize(
    ("program", "absent"),
    [
        (
            "from iocheck.cli.arguments import parse; import iocheck.cli.main; parse(['run', 'm'])",
            "numba numpy llvmlite",
        ),
        (
            f"import iocheck; iocheck.check(iocheck.load({str(LOCK)!r}))",
            "numba zarr h5py pyarrow matplotlib tqdm",
        ),
    ],
)
def test_imports_are_light_and_quiet(program, absent):
    handlers = "[signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM)]"
    checks = f"assert not set({absent.split()}) & set(sys.modules); assert before == {handlers}"
    script = f"import signal, sys; before = {handlers}; {program}; {checks}"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_omitted_merges_move_no_more_bytes_when_pending_layers_spill():
    problem = iocheck.load(MODELS / "conveyor_flows.dve")
    auto, always = (
        iocheck.explore(problem, iocheck.Options(buffer="1M", merge=merge)).io for merge in ("auto", "always")
    )
    assert auto.bytes_read + auto.bytes_written <= 1.15 * (always.bytes_read + always.bytes_written)
