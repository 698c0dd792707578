"""The dashboard and the report on the `sobol` store, in headless Chromium."""

import shutil
import subprocess
import time
from collections.abc import Callable

import psutil
from measuring import SMELTSIM, Scoreboard, command, sobol_store
from playwright.sync_api import Page, sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def timed(page: Page, action: Callable[[], object]) -> tuple[float, float]:
    """The seconds until the first view is drawn, and until all six are."""
    start, seconds = time.perf_counter(), []
    action()
    for section in ("answer", "provenance"):
        page.wait_for_function(f"() => document.querySelector('#{section}[aria-busy=false]')", polling=20)
        seconds.append(time.perf_counter() - start)
    return seconds[0], seconds[1]


def browse(board: Scoreboard, page: Page, url: str, kind: str) -> None:
    first, whole = timed(page, lambda: page.goto(url, wait_until="commit"))
    board.at_most(f"{kind}: first view, seconds", first, 3)
    board.note("  all six views", f"{whole:.2f}")
    outputs = range(page.locator("[name=output] option").count())
    changes = [timed(page, lambda i=i: page.select_option("[name=output]", index=i)) for i in outputs[1:]]
    timed(page, lambda: page.select_option("[name=output]", label="Abundance"))
    for dim in ("year", "month", "stratum"):
        if kind == "report":
            changes.append(timed(page, lambda dim=dim: page.select_option(f"[name={dim}]", index=3)))
        else:
            box = page.locator(f"[data-dim={dim}] input").first
            changes.append(timed(page, lambda box=box: box.dispatch_event("click")))
    board.at_most(f"{kind}: slowest of {len(changes)} changes, to its first view", max(c[0] for c in changes), 1)
    board.note("  slowest, to all six views", f"{max(c[1] for c in changes):.2f}")


def main() -> None:
    board = Scoreboard("The dashboard and the report")
    with sobol_store() as store, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1280, "height": 900})
        with subprocess.Popen(
            [SMELTSIM, "dashboard", store, "--port", "0"], stdout=subprocess.PIPE, text=True
        ) as server:
            try:
                assert server.stdout
                browse(board, page, server.stdout.readline().strip(), "dashboard")
                board.note(
                    "the server's memory afterwards", f"{psutil.Process(server.pid).memory_info().rss / 1e6:.0f} MB"
                )
                page.goto("about:blank")
            finally:
                server.terminate()
        report = store.with_suffix(".html")
        board.note("writing the report", f"{command('report', store, '--out', report).seconds:.0f} s")
        board.at_most("the report's size, MB", report.stat().st_size / 1e6, 10)
        browse(board, page, report.as_uri(), "report")
    board.end()


if __name__ == "__main__":
    main()
