"""Seeded results stay the same, bit for bit."""

import json

import pytest
from recorded.cases import METHODS, MODELS, RECORD, digests

ON_RECORD = json.loads(RECORD.read_text())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", MODELS)
def test_a_seed_gives_the_runs_that_it_gave(name, method):
    assert digests(name, method) == ON_RECORD[name][method]
