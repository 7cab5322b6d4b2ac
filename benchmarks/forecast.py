"""How good the forecast is, on the known layers of the BEEM models of over 100,000 states.

    python benchmarks/forecast.py BEEM_FOLDER

Its constants are fitted on every other family, in the order of their names. The forecast is made after the layer that
brings the states found to each share of all. "Still growing" counts as a miss for the likely value, and for the range
as a hit if at least its least is still to come.
"""

from __future__ import annotations

import argparse
import bisect
import itertools
import json
from pathlib import Path

from measuring import row

from iocheck.extmem.forecast import trend_of
from iocheck.extmem.packed import PackedIntegers

LEAST_STATES = 100_000
SHARES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9)


def is_near(estimate: int, truth: int) -> bool:
    return truth / 2 <= estimate <= 2 * truth


def judged(layers: list[int], share: float) -> tuple[bool, bool, bool, bool]:
    totals = list(itertools.accumulate(layers))
    trend = trend_of(PackedIntegers(layers), bisect.bisect_left(totals, share * totals[-1]) + 1)
    left = totals[-1] - trend.found
    least, likely, most = vars(trend.to_come).values()
    if likely is None:
        return True, False, False, least <= left
    return False, is_near(trend.found + likely, totals[-1]), is_near(likely, left), least <= left <= most


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("beem", type=Path)
    known = json.loads((parser.parse_args().beem / "expected.json").read_text())
    large = {
        name: own["layers"] for name, own in known.items() if sum(own.get("layers") or ()) > LEAST_STATES
    }
    families = sorted({name.split(".")[0] for name in large})
    for title, own in (("fitted", families[::2]), ("held out", families[1::2])):
        for kind, has_products in (("systems", False), ("systems and products", True)):
            models = [
                layers
                for name, layers in large.items()
                if name.split(".")[0] in own and (has_products or ".prop" not in name)
            ]
            print(f"\n## {title}: {len(models)} {kind}")
            row("Found", "Still growing", "All states within 2", "Those to come within 2", "In the range")
            for share in SHARES:
                columns = zip(*(judged(layers, share) for layers in models), strict=True)
                row(f"{share:.0%}", *(f"{sum(column) / len(models):.0%}" for column in columns))


if __name__ == "__main__":
    main()
