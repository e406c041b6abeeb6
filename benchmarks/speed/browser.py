"""A report in headless Chromium, with no network."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle
from typing import Any

import pandas as pd

_FLAGS = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"]
# From a control's change until what is in view has been painted, and until all charts are drawn.
_CHANGE = """async ([name, value]) => {
  const select = document.getElementById(name), { dataset } = document.body;
  const start = performance.now();
  select.value = value;
  select.dispatchEvent(new Event("change", { bubbles: true }));
  await new Promise(requestAnimationFrame);
  await new Promise(setTimeout);
  const painted = performance.now() - start;
  while (dataset.shown !== dataset.answered) await new Promise(setTimeout);
  return [painted, performance.now() - start];
}"""


@contextmanager
def chromium() -> Iterator[Any]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_FLAGS)


def milliseconds_to_answer(browser: Any, address: str) -> pd.DataFrame:
    """Step through the options of each control, with each section in view in turn, and time it."""
    page = browser.new_context(viewport={"width": 1280, "height": 900}, offline=True).new_page()
    page.goto(address)
    page.wait_for_selector("body[data-shown]")
    times, sections = [], cycle(["findings", "places", "regimes", "rankings"])
    for name in ("horizon", "sex", "measure", "period"):
        first = page.input_value(f"#{name}")
        values = page.eval_on_selector_all(f"#{name} option", "all => all.map(one => one.value)")
        for value in [*(value for value in values if value != first), first]:
            page.evaluate("id => document.getElementById(id).scrollIntoView()", next(sections))
            page.wait_for_timeout(200)
            times.append(page.evaluate(_CHANGE, [name, value]))
    return pd.DataFrame(times, columns=["what is in view", "all charts"])
