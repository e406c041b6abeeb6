"""A report in headless Chromium, with no network."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_FLAGS = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"]
# From a control's change until the browser has painted the frame with the new selection.
_CHANGE = """async ([name, value]) => {
  const select = document.getElementById(name), before = document.body.dataset.shown;
  const start = performance.now();
  select.value = value;
  select.dispatchEvent(new Event("change", { bubbles: true }));
  while (document.body.dataset.shown === before) await new Promise(requestAnimationFrame);
  await new Promise(setTimeout);
  return performance.now() - start;
}"""


@contextmanager
def chromium() -> Iterator[Any]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_FLAGS)


def milliseconds_to_answer(browser: Any, address: str) -> list[float]:
    """Step through the options of each control, and return the time that each change took."""
    page = browser.new_context(viewport={"width": 1280, "height": 900}, offline=True).new_page()
    page.goto(address)
    page.wait_for_selector("body[data-shown]")
    times = []
    for name in ("horizon", "sex", "measure", "period"):
        first = page.input_value(f"#{name}")
        values = page.eval_on_selector_all(f"#{name} option", "all => all.map(one => one.value)")
        if others := [value for value in values if value != first]:
            times += [page.evaluate(_CHANGE, [name, value]) for value in (*others, first)]
    return times
