import json
import runpy
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest

from kermack.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="session")
def examples():
    return EXAMPLES


@pytest.fixture(scope="module")
def study(request):
    """The script of the study that the test file is named after."""
    return SimpleNamespace(**runpy.run_path(EXAMPLES / request.path.stem.removeprefix("test_") / "study.py"))


@pytest.fixture(scope="module")
def results(study):
    return study.compute()


@pytest.fixture
def figures(study, results):
    yield dict(study.draw(*results) if isinstance(results, tuple) else study.draw(results))
    plt.close("all")


@pytest.fixture(scope="session")
def shown():
    """A reference value, to 1e-6 relative or to the digits that it is written with."""

    def approx(text):
        return pytest.approx(float(text), rel=1e-6, abs=0.5 * 10.0 ** Decimal(text).as_tuple().exponent)

    return approx


@pytest.fixture
def measured(capsys):
    """Run `kermack simulate` on a study's model file, and give each measure's row."""

    def run(model, measures, *flags):
        asked = [part for measure in measures for part in ("--measure", measure)]
        assert main(["simulate", str(EXAMPLES / model), "--json", *asked, *flags]) == 0
        return json.loads(capsys.readouterr().out)["measures"]

    return run
