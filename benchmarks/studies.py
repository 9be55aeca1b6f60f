"""Each example study's computing, without drawing: in a new process, compiling included."""

from pathlib import Path

from harness import in_new_process, within

TIMED = """
import runpy, time, warnings
import scipy.stats, xarray  # importing is not computing
warnings.simplefilter("ignore")
compute = runpy.run_path({path!r})["compute"]
began = time.perf_counter()
compute()
print(time.perf_counter() - began)
"""


def rows():
    for script in sorted((Path(__file__).parents[1] / "examples").glob("*/study.py")):
        seconds = min(in_new_process(TIMED.format(path=str(script)))[0] for _ in range(3))
        yield within(f"The study `{script.parent.name}`", seconds, 2)
