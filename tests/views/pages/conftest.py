import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

# Left to itself Chromium calls its maker at every start.
QUIET = Path(__file__).with_name("chromium-flags.txt").read_text().splitlines()


@pytest.fixture(scope="session")
def town():
    """A model with a switch of each kind, a range, a schedule and derived values."""
    return Path(__file__).with_name("town.toml")


@pytest.fixture(scope="session")
def awkward():
    """A model whose names look like markup, mathematics and formulas."""
    return Path(__file__).with_name("awkward.toml")


@pytest.fixture(scope="session")
def explore():
    """Run `kermack explore` for the length of a block, which is given the address and the process."""
    pytest.importorskip("bokeh")

    @contextmanager
    def running(*arguments, flags=("--port", "0", "--no-browser"), **options):
        command = [sys.executable, "-m", "kermack", "explore", *map(str, arguments), *flags]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
            try:
                yield re.search(r"http://\S+", process.stdout.readline())[0], process
            finally:
                process.kill()

    return running


# Not for the whole session: while Playwright runs it holds the thread's event loop, which other tests need.
@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        pytest.skip("there is no Chromium on PATH")
    playwright.expect.set_options(timeout=30_000)
    with (
        playwright.sync_playwright() as driver,
        driver.chromium.launch(executable_path=path, args=QUIET) as it,
    ):
        yield it


@pytest.fixture
def page(browser):
    """A page that fails its test if it logs an error, or asks for anything beyond this machine."""
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        page, faults, requests = context.new_page(), [], []
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        context.on("request", lambda request: requests.append(request.url))
        yield page
    assert faults == []
    assert [url for url in requests if not re.match(r"(blob:)?http://127\.0\.0\.1:|data:|file:", url)] == []


@pytest.fixture(scope="session")
def regions():
    """A model with dates, repeats, moves and chance in its values."""
    return Path(__file__).with_name("regions.toml")
