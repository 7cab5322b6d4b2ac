"""A trace's page, in a real browser."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.inspection.test_draw import AWKWARD, AWKWARD_NAME
from tests.support import MODELS

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")


@pytest.fixture
def browse(cli, tmp_path):
    """Draw the trace that a command saves, and call `look(page, trace)`. It may ask for no other file."""

    def in_browser(path, look, trace):
        from playwright.sync_api import sync_playwright

        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(
                executable_path=BROWSER, args=["--disable-background-networking"]
            )
            page, requests, faults = browser.new_page(viewport={"width": 1400, "height": 700}), [], []
            page.on("request", lambda request: requests.append(request.url))
            page.on("pageerror", lambda error: faults.append(error))
            page.on("console", lambda message: faults.append(message.text))
            page.goto(path.as_uri())
            look(page, trace)
        assert (requests, faults) == ([path.as_uri()], [])

    def run(look, command, model, *options):
        cli(command, model, *options, "--trace", trace := tmp_path / "trace.json")
        path = tmp_path / "trace.html"
        assert cli("draw", model, "--trace", trace, "-o", path)[0] == 0
        # Playwright starts an event loop in its thread, which other tests must not meet.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(in_browser, path, look, json.loads(trace.read_text())).result()

    return run


def position(page):
    return int(page.locator(".row.current").get_attribute("data-step"))


def listed(page, selector=".row"):
    return page.eval_on_selector_all(selector, "rows => rows.map(row => Number(row.dataset.step))")


def state_in(page, selector="#values label"):
    pairs = "labels => labels.map(label => [label.firstChild.name, label.lastChild.textContent])"
    return dict(page.eval_on_selector_all(selector, pairs))


def check_step(page, trace, number):
    before, step = trace["steps"][max(0, number - 1)]["state"], trace["steps"][number]
    assert (position(page), state_in(page)) == (
        number,
        {name: str(value) for name, value in step["state"].items()},
    )
    assert state_in(page, "#values .changed").keys() == {
        name for name in before if before[name] != step["state"][name]
    }
    marked = [
        " ".join(text.split()) for text in page.locator("#code .moving, #code .watching").all_text_contents()
    ]
    assert sorted(marked) == sorted(move["text"] for move in step["via"] if move["text"])


def test_stepping_messages_and_hiding(browse):
    def look(page, trace):
        for number in range(len(trace["steps"])):
            check_step(page, trace, number)
            page.keyboard.press("ArrowDown")
        for key, number in (("ArrowUp", 14), ("Home", 0), ("ArrowUp", 0), ("End", 15)):
            page.keyboard.press(key)
            assert position(page) == number
        page.click(".row[data-step='4']")
        check_step(page, trace, 4)
        assert (page.locator(".row.current .message").inner_text(), page.locator(".arrow").count()) == (
            "ack(0)",
            8,
        )
        assert (page.is_visible("#loop"), "Receiver.expected = 1" in page.inner_text("#steps")) == (
            False,
            True,
        )
        page.uncheck("[name='Receiver.expected']")
        assert "Receiver.expected" not in page.inner_text("#steps")
        page.uncheck("[name=Line]")
        others = [
            n
            for n, step in enumerate(trace["steps"])
            if {move["process"] for move in step["via"]} != {"Line"}
        ]
        assert (listed(page), "Line" in page.inner_text("#trace"), page.is_visible("[name='Line.bit']")) == (
            others,
            False,
            False,
        )
        page.keyboard.press("ArrowDown")
        assert position(page) == 6
        page.click("#all")
        assert listed(page) == list(range(16))

    browse(look, "run", MODELS / "alternating_bit.dve")


def test_the_loop(browse):
    def look(page, trace):
        start, last = trace["loop_start"], len(trace["steps"]) - 1
        assert (listed(page, ".entry"), listed(page, ".looping")) == (
            [start],
            list(range(start + 1, last + 1)),
        )
        for key, number in (("l", start), ("End", last), ("ArrowDown", start + 1)):
            page.keyboard.press(key)
            check_step(page, trace, number)
        assert page.inner_text("#conclusion") == trace["conclusion"]

    browse(look, "run", MODELS / "spin_lock.dve")


def test_a_comment_and_a_file_name_stay_text(browse, write):
    def look(page, trace):
        assert (page.text_content("#code"), page.inner_text("h1")) == (AWKWARD, str(model))
        assert page.evaluate("[window.hacked, document.scripts.length]") == [None, 2]
        page.keyboard.press("ArrowDown")
        check_step(page, trace, 1)
        assert "gets edge(0) from node" in page.inner_text("#steps")

    browse(look, "simulate", model := write(AWKWARD, AWKWARD_NAME), "--random", 9, "--seed", 0)


def test_a_long_trace_has_only_the_rows_in_sight(browse, write, thorough):
    steps = 100_000 if thorough else 3000

    def look(page, trace):
        page.fill("#position", "2345")
        page.keyboard.press("Enter")
        check_step(page, trace, 2345)
        assert len(listed(page)) < 60
        page.evaluate("document.getElementById('steps').scrollTop = 1e9")
        page.wait_for_selector(f".row[data-step='{steps}']")

    text = "s -> s { effect a[i] = a[i] + 1; }, s -> s { effect i = (i + 1) % 3; }"
    browse(
        look,
        "simulate",
        write(f"byte a[3], i; process P {{ state s; init s; trans {text}; }} system async;"),
        "--random",
        steps,
        "--seed",
        0,
    )
