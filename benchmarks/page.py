"""How soon the page of a long trace opens in Chromium, and how long it takes for a frame while it scrolls.

    python benchmarks/page.py MODEL [--steps 100000]

The trace is a random walk, so the model must have no deadlock.
"""

from __future__ import annotations

import argparse
import shutil
import statistics
import tempfile
import time
from pathlib import Path

from measuring import IOCHECK, hardware, measure
from playwright.sync_api import sync_playwright

SCROLLING = """async (pixels) => {
  const list = document.getElementById("steps"), times = [];
  for (let frame = 0; frame < 200; frame++) {
    list.scrollTop += pixels;
    times.push(await new Promise(requestAnimationFrame));
  }
  return times.slice(1).map((time, n) => time - times[n]);
}"""


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("model")
    parser.add_argument("--steps", type=int, default=100_000)
    given = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        trace, path = Path(folder, "walk.json"), Path(folder, "walk.html")
        walked = measure(
            [*IOCHECK, "simulate", given.model, "--random", given.steps, "--seed", 0, "--trace", trace]
        )
        drawn = measure([*IOCHECK, "draw", given.model, "--trace", trace, "-o", path])
        print(
            f"simulate {walked.seconds:.1f} s, draw {drawn.seconds:.1f} s, {path.stat().st_size / 1e6:.1f} MB"
        )
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        page, started = browser.new_page(viewport={"width": 1440, "height": 800}), time.perf_counter()
        page.goto(path.as_uri())
        page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
        print(f"{page.inner_text('#last')} steps open in {time.perf_counter() - started:.2f} s")
        for pixels in (60, 15_000):
            frames = page.evaluate(SCROLLING, pixels)
            print(
                f"{pixels} pixels a frame: median {statistics.median(frames):.1f} ms, worst {max(frames):.1f} ms"
            )
        started = time.perf_counter()
        page.keyboard.press("End")
        print(f"the last step shows in {time.perf_counter() - started:.2f} s")


if __name__ == "__main__":
    main()
