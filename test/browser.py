"""A real Chromium, and what the tests read from the page."""

import shutil
from contextlib import contextmanager

import pytest

PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
PATIENCE = 120_000  # milliseconds, after which the page is taken to hang
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def chromium():
    """Yield a function that opens a page. No page may raise an error, or ask anything of another server."""
    api = pytest.importorskip("playwright.sync_api", reason="the page's tests need `pip install playwright`")
    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("the page's tests need `chromium` or `google-chrome` on the PATH")
    faults = []

    def open_page(url, **device):
        page = browser.new_page(**device)
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", faults.append)
        page.on(
            "request", lambda asked: asked.url.startswith((url, "data:", "blob:")) or faults.append(asked.url)
        )
        page.goto(url)
        page.wait_for_selector("#robots td")
        return page

    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET)
        yield open_page
        browser.close()
    assert not faults


def table(page, name):
    """Return a table's rows, by their first cells."""
    rows = page.eval_on_selector_all(
        f"#{name} tbody tr", "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    )
    return {first: rest for first, *rest in rows}


def place(page, robot):
    return [float(number or "nan") for number in table(page, "robots")[robot][1].split(",")]


def painted(page, colour):
    """Return how many of the plan's pixels have exactly a colour, and their mean x and y."""
    return page.evaluate(
        """async (colour) => {
            await new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)));
            const canvas = document.getElementById("plan"), { width, height } = canvas;
            const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
            let count = 0, x = 0, y = 0;
            for (let pixel = 0; pixel < width * height; pixel++) {
                if (colour.every((value, band) => data[4 * pixel + band] === value)) {
                    [count, x, y] = [count + 1, x + pixel % width, y + Math.floor(pixel / width)];
                }
            }
            return [count, x / count, y / count];
        }""",
        colour,
    )
