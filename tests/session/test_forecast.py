"""The forecast, on layers that are known in advance."""

import json
import math
import re
import threading

import pytest

import iocheck
from iocheck import tuning
from iocheck.extmem.forecast import trend_of
from iocheck.extmem.packed import PackedIntegers

# Its layers are the binomial coefficients of 20.
SWITCHES = (
    "".join(f"process P{i} {{ state a, b; init a; trans a -> b {{}}; }}" for i in range(20)) + "system async;"
)


@pytest.mark.parametrize("layers", [19, 21, 24, 28])
def test_a_bell_is_foreseen(layers):
    sizes = [math.comb(40, depth) for depth in range(41)]
    trend = trend_of(PackedIntegers(sizes), layers)
    left = sum(sizes[layers:])
    assert trend.to_come.likely == pytest.approx(left, rel=0.3)
    assert trend.to_come.least < left < trend.to_come.most
    assert (trend.found, trend.last_layer) == (sum(sizes[:layers]), sizes[layers - 1])


@pytest.mark.parametrize("layers", [1, 2, 5, 6, 30])
def test_doubling_layers_are_still_growing(layers):
    forecast = trend_of(PackedIntegers(2**depth for depth in range(40)), layers).forecast(1.0, 100, None)
    assert (forecast.still_growing, forecast.states.most, forecast.seconds.likely) == (True, None, None)
    assert forecast.growth == pytest.approx(2 if layers > 1 else 1, rel=0.15)


def test_a_million_thin_layers_have_a_forecast():
    sizes = PackedIntegers()
    for _ in range(10):
        sizes.extend([3] * 100_000)
    trend = trend_of(sizes, len(sizes))
    assert trend.growth == pytest.approx(1)
    assert trend.to_come.least < trend.found < trend.to_come.most


def test_progress_and_a_stopped_run_have_it(load, monkeypatch):
    monkeypatch.setattr(tuning.waiting, "PROGRESS", -1)
    stop, seen = threading.Event(), []

    def watch(now):
        seen.append(now)
        if now.done > 2**19:
            stop.set()

    report = iocheck.explore(load(SWITCHES), iocheck.Options(merge="always"), progress=watch, stop=stop)
    forecast = report.forecast
    assert (report.verdict, forecast.last_layer) == ("incomplete", report.layers[-1])
    assert forecast.states.least < 2**20 - report.states < forecast.states.most
    assert forecast.growth < 1 < forecast.free_disk_bytes
    assert json.loads("".join(report.json_parts()))["forecast"]["states"] == vars(forecast.states)
    assert {now.forecast.still_growing for now in seen if now.forecast} == {True, False}
    assert {now.phase for now in seen if now.forecast} == {"generate"}
    assert iocheck.explore(load(SWITCHES), iocheck.Options(resume=True)).forecast is None


def test_lines_and_the_summary_show_it(cli, write, monkeypatch):
    monkeypatch.setattr(tuning.waiting, "PROGRESS", -1)
    monkeypatch.setattr("iocheck.session.progress_display.LINE_SECONDS", 0)
    err = cli("explore", write(SWITCHES), "--merge", "always")[2]
    assert re.search(
        r"\(layer 8; last layer 78k, \+\d+\.\d\d% a layer; still growing; [\d.]+ \w+ free\)", err
    )
    assert re.search(r"last layer 78k, -\d+\.\d\d% a layer; \d+k to \d+k states to come, in \d+ s", err)
    assert "warning" not in err
    out = cli("run", write(SWITCHES), "--buffer", "1M", "--max-disk", "100K")[1]
    assert re.search(r"(?m)^forecast +last layer", out)


def test_a_disk_that_will_not_do_is_warned_of_early(load, monkeypatch):
    monkeypatch.setattr(tuning.waiting, "PROGRESS", -1)
    problem, warned_at = load(SWITCHES), []
    whole = iocheck.check(problem, iocheck.Options(merge="always", buffer="1M"))

    def watch(now):
        if "the disk will probably not do" in now.note:
            warned_at.append(now.done)

    options = iocheck.Options(merge="always", buffer="1M", max_disk=whole.io.peak_disk_bytes // 2)
    report = iocheck.check(problem, options, progress=watch)
    assert report.reason == "max-disk"
    assert len(warned_at) == 1 and warned_at[0] < report.states
