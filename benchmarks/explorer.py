"""From a slider's move to the redrawn plot, in headless Chromium."""

import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from harness import Row, duration
from workloads import OUTBREAK

import kermack as km

MOST_SECONDS = 0.15
BETAS = [round(0.8 + 0.1 * k, 1) for k in range(30)]
RUNS = 1000
MODEL = km.Model(**OUTBREAK.to_dict(), simulation={"until": 100})
# Left to itself Chromium calls its maker at every start.
QUIET = (Path(__file__).parents[1] / "tests/views/pages/chromium-flags.txt").read_text().splitlines()
# The clock stops after the first frame that follows Bokeh's own signal that it has painted the new curves.
MOVE = """async (slider, value) => {
    const plot = Bokeh.index.roots.find((view) => view.frame);
    const curves = () => plot.model.renderers.findLast((each) => each.data_source.data.xs).data_source.data;
    const [before, began] = [curves(), performance.now()];
    const painted = new Promise((resolve) => plot.repainted.connect(() => curves() !== before && resolve()));
    slider.value = value;
    slider.dispatchEvent(new Event("input"));
    await painted;
    await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
    return (performance.now() - began) / 1000;
}"""


@contextmanager
def explorer():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "hundred.toml")
        MODEL.save(path)
        command = [sys.executable, "-m", "kermack", "explore", path, "--port", "0", "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                yield re.search(r"http://\S+", server.stdout.readline())[0]
            finally:
                server.kill()


def moves(page, workload, **options):
    """Every move counts, the first among them, and each must show the peak that the library gives."""
    page.wait_for_selector("#chart[aria-busy=false]")
    times, peaks = [], []
    for beta in BETAS:
        times.append(page.get_by_role("slider", name="beta").evaluate(MOVE, beta))
        peaks.append(page.inner_text("#peak"))
    for beta, shown in zip(BETAS, peaks, strict=True):
        result = km.simulate(MODEL, values={"beta": beta}, measures=["peak(I)"], record=[], **options)
        assert abs(float(shown) - result["peak(I)"].mean()) < 0.0051, (beta, shown)
    measured = f"{duration(statistics.median(times))}; slowest of {len(times)} moves {duration(max(times))}"
    return Row(workload, measured, f"each under {duration(MOST_SECONDS)}", max(times) < MOST_SECONDS)


def rows():
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        yield Row("Explorer", "not measured: there is no Chromium on PATH", "", False)
        return
    with (
        explorer() as address,
        sync_playwright() as driver,
        driver.chromium.launch(executable_path=path, args=QUIET) as browser,
    ):
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(address)
        page.wait_for_selector("#diagram")
        found = [moves(page, "Explorer, slider to redraw: ODE")]
        page.get_by_label("Method").select_option("gillespie")
        page.get_by_label("Runs", exact=True).fill(str(RUNS))
        workload = f"Explorer, slider to redraw: {RUNS:,} exact runs of 101 people"
        found.append(moves(page, workload, method="gillespie", runs=RUNS, seed=1))
    yield from found
