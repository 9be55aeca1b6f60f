import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import kermack as km
from kermack.model.flatten import flatten
from kermack.model.language.parser import parse, parse_flow
from kermack.model.language.syntax import Call, Name, Number, Operation, to_text
from kermack.system.evaluate import Evaluator
from kermack.system.nodes import Node


def model_of(text):
    return km.Model(compartments={"x": 3}, parameters={"a": 2, "β": 0.5}, definitions={"y": text})


def value_of(text):
    system = flatten(model_of(text))
    return float(Evaluator(system)(system.names["y"][1][0]))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("a^x^a", 512),
        ("a ** -x * 4", 0.5),
        ("x - a - 1", 0),
        ("x - (a - 1)", 2),
        ("12 / x / a", 2),
        ("12 / x * a", 8),
        ("1 < a < x", 1),
        ("x > a > 1.5 > β > 1", 0),
        ("not x < a and a == 2", 1),
        ("a or 0 and 0", 1),
        ("(x > 1) != (a > 1)", 0),
        ("where(x >= 3, min(a, x, 1), max(a, x))", 1),
        ("x\u00a0−\u00a0a × β · 2 ÷ 4", 2.5),
        ("x ≤ 3 and x ≠ 2", 1),
        (".5e1 + 1. + +x", 9),
        ("cos(pi) + t", -1),
        ("(x - 3) / (x - 3)", 0),
        ("a / (x - 3) * (x - 3)", 0),
    ],
)
def test_arithmetic(text, expected):
    assert value_of(text) == expected


@pytest.mark.parametrize(
    "text",
    ["a - (b - c)", "a - b * c", "-(a * b)", "(-a)^b", "(a^b)^c", "a^-b", "a / (b * c)", "(a < b) < c",
     "not (a or b) and c", 'I["0-4", north] / sum(N, age)', "1e-5 * 1e20 + 0.1"],
)  # fmt: skip
def test_the_printer_keeps_only_needed_brackets(text):
    assert to_text(parse(f"(({text}))")) == text


def _branches(children):
    pair = st.tuples(children, children)
    binary = st.sampled_from(["add", "mul", "div", "pow", "lt", "eq", "and", "or"])
    return st.one_of(
        st.builds(Operation, binary, pair),
        st.builds(Operation, st.sampled_from(["neg", "not"]), st.tuples(children)),
        st.builds(Call, st.just("min"), pair),
    )


def _bracketed(tree):
    if not isinstance(tree, Operation):
        return to_text(tree)
    stand_ins = tuple(Name(f"({_bracketed(arg)})") for arg in tree.args)
    return to_text(Operation(tree.op, stand_ins))


TREES = st.recursive(st.sampled_from([Name("x"), Name("a"), Number(0.25), Number(3.0)]), _branches)


@given(TREES)
def test_printed_text_means_what_the_tree_does(tree):
    text = to_text(tree)
    assert to_text(parse(text)) == text
    exact, printed = (value_of(f"where(1, {each}, x)") for each in (_bracketed(tree), text))
    assert printed == pytest.approx(exact, rel=1e-9, nan_ok=True)


@pytest.mark.parametrize("text", ["I[0-4][north]", "I[“0-4”, north]", "I['0-4' , 'north']"])
def test_spellings_of_picks(text):
    assert parse(text) == Name("I", ("0-4", "north"))


def test_flows():
    assert parse_flow("2 A + B[x] → C: k") == (
        ((2, Name("A")), (1, Name("B", ("x",)))),
        ((1, Name("C")),),
        Name("k"),
        False,
    )
    assert parse_flow("-> S: 1").takes == parse_flow("S -> : 1").gives == ()
    assert parse_flow("A <-> B: -1").signed


def _depth(node: Node):
    return 1 + max(map(_depth, node.args), default=0)


def test_nesting_of_200_works_and_leaves_shallow_nodes():
    text, expected = "x", 3.0
    for _ in range(200):
        text, expected = f"1 - β * sin({text})^2 / a", 1 - 0.5 * math.sin(expected) ** 2 / 2
    assert value_of(text) == pytest.approx(expected)
    assert to_text(parse(text)) == text
    assert max(map(_depth, flatten(model_of(text)).values)) < 30
    with pytest.raises(km.KermackError, match="limit of 200"):
        parse(f"({text})")


def test_long_sums_and_chains_of_definitions():
    assert value_of("x" + " - a + 3" * 5000) == 5003
    chain = {f"d{i}": f"d{i + 1} + 1" for i in range(3000)} | {"d3000": "x"}
    system = flatten(km.Model(compartments={"x": 1}, definitions=chain))
    assert Evaluator(system)(system.names["d0"][1][0]) == 3001


@pytest.mark.parametrize(
    "text",
    ["(" * 100_000, "-" * 5000 + "x", "x^" * 5000 + "x", "x+" * 200_000, "(1<" * 99 + "x" + "<2)" * 99],
    ids=["brackets", "signs", "powers", "length", "comparisons"],
)
def test_limits(text):
    with pytest.raises(km.KermackError, match="limit") as caught:
        parse(text)
    assert len(str(caught.value)) < 500


def test_fuzz_raises_nothing_else():
    rng = random.Random(1)
    words = (
        "x a β t 1 0 2.5 1e999 ( ( ) ) , + - * / ^ < == and not min sum mix where peak [ ] \" ' . → \0 € ²"
    )
    words += " mod( round( normal( poisson( recent( integral( transpose( 2020-03-01 2021-02-30"
    read = 0
    for _ in range(4000):
        try:
            value_of(rng.choice(["", " "]).join(rng.choices(words.split(), k=rng.randint(0, 6))))
            read += 1
        except km.KermackError:
            pass
    assert 50 < read < 3900
