"""Time `auto` on the whole of WPP, beside Lee-Carter.

python -m benchmarks.speed.auto
"""

import time

import mortgrid
from benchmarks.pages import SHARED


def seconds_for_the_world(model: str, quantiles: list[float] | None) -> float:
    """Time a whole back-test of WPP 2024 on two workers, from the files on."""
    start = time.perf_counter()
    mortgrid.validate(
        SHARED / "data/wpp/wpp2024", ungroup=True, models=model, quantiles=quantiles, workers=2
    )
    return time.perf_counter() - start


if __name__ == "__main__":
    usual = seconds_for_the_world("lee_carter", None)
    for name, levels in {"point forecasts": None, "with intervals": [0.1, 0.9]}.items():
        seconds = seconds_for_the_world("auto", levels)
        print(f"auto, {name}: {seconds:.0f} s, or {seconds / usual:.1f} times Lee-Carter's")
