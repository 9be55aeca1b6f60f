"""Nothing in a diagram lies over a label: no other label, no box and no line."""

import random
from itertools import combinations

import pytest
from analysis.kinds import DOZEN, RESERVOIR, VECTOR_HOST, by_age, model, seir_with_births, sir
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

import kermack as km
from kermack.model.builtin import names


def tangle(seed):
    """A dozen compartments with flows every way, births, deaths and flows of several people."""
    pick = random.Random(seed)
    stocks = [f"{pick.choice(['X', 'ward', 'long_term_carriers'])}{k}" for k in range(12)]
    forms = ["{0} -> {1}"] * 5 + ["-> {0}", "{0} ->", "{0} + {1} -> {2}", "2 {0} -> {1} + {2}", "{0} <-> {1}"]
    flows = [
        f"{pick.choice(forms)} : {pick.choice(['0.1', '0.25 * {0}', '{0} * ({1} + {2}) / N'])}".format(
            *pick.sample(stocks, 3)
        )
        for _ in range(26)
    ]
    return model(dict.fromkeys(stocks, 1), flows)


MODELS = {
    **{name: km.load(name) for name in names()},
    "dozen": DOZEN,
    "vectors": VECTOR_HOST,
    "reservoir": RESERVOIR,
    "births": seir_with_births(stages={"E": 3}),
    "ageing": by_age([[8, 4], [1, 5]], [2e5, 8e5], flows={"ageing": "S[g0] -> S[g1]: 0.1 * S"}),
    "parallel": sir(more=[f"S -> R: {k} * S" for k in range(9)]),
    "derivative": km.Model(compartments={"x": 1, "idle": 0}, derivatives={"x": "-x"}),
    "no flows": km.Model(compartments={"x": 1}),
    **{f"tangle {seed}": tangle(seed) for seed in range(3)},
}


def assert_legible(ax):
    renderer = FigureCanvasAgg(ax.figure).get_renderer()
    ax.figure.draw(renderer)
    frame = ax.get_window_extent(renderer)
    labels = [(text.get_text(), text.get_window_extent(renderer).padded(-0.5)) for text in ax.texts]
    for (first, a), (second, b) in combinations(labels, 2):
        assert not a.overlaps(b), (first, second)
    boxes = [patch.get_window_extent() for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    for a, b in combinations(boxes, 2):
        assert not a.overlaps(b)
    for words, label in labels:
        for outer in [frame, *filter(label.overlaps, boxes)]:
            assert outer.contains(*label.p0) and outer.contains(*label.p1), words
    for patch in ax.patches:
        if not isinstance(patch, FancyBboxPatch):
            line = patch.get_transform().transform_path(patch.get_path())
            for words, label in [*labels, *(("a box", box.padded(-2)) for box in boxes)]:
                assert not line.intersects_bbox(label, filled=False), words


@pytest.mark.parametrize("name", MODELS)
def test_legible(name):
    ax = km.analyze(MODELS[name]).plot()
    assert_legible(ax)
    words = {text.get_text() for text in ax.texts}
    assert set(MODELS[name].compartments) <= words
    if name not in ("ageing", "parallel"):
        assert set(MODELS[name].flows) <= words


def test_it_shrinks_to_fit_given_axes():
    ax = Figure(figsize=(8, 3), dpi=200).subplots(1, 2)[0]
    assert km.analyze("seirs").plot(ax) is ax
    assert_legible(ax)


def test_a_label_shows_as_typed():
    given = km.Model(
        strata={"price": ["$5 or $6", "<b>x</b>"]},
        compartments={"S": 1, "R": 0},
        flows={"_hidden": 'S["$5 or $6"] -> R: S'},
    )
    ax = km.analyze(given).plot()
    assert_legible(ax)
    assert {"_hidden", 'S["$5 or $6"] → R'} <= {text.get_text() for text in ax.texts}
    assert not any(text.get_parse_math() for text in ax.texts)


def test_too_many_parts_are_refused():
    with pytest.raises(km.KermackError, match="could not be read"):
        km.analyze(km.Model(compartments={f"x{k}": 1 for k in range(301)})).plot()
