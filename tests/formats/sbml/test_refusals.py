"""Files that cannot be honoured, or are not SBML at all."""

import pytest
from sbml_models import document, formula, libsbml, save

import kermack as km

SPECIES = {"A": 9, "B": 0}
DECAY = {"decay": "A -> B: 0.3 * A"}


def plain_text():
    return libsbml.writeSBMLToString(document(SPECIES, reactions=DECAY))


def load_text(text, folder, encoding="utf-8"):
    (folder / "model.xml").write_bytes(text.encode(encoding))
    return km.load(folder / "model.xml")


def with_law(mathml):
    before, _, rest = plain_text().partition("<apply>")
    return before + mathml + rest.partition("</apply>")[2]


def twice(**options):
    return {"one": ("time > 1", {"A": "1"}, options), "two": ("time > 1", {"A": "2"}, options)}


DOUBLINGS = {"f0": "lambda(x, x + x)"} | {f"f{k + 1}": f"lambda(x, f{k}(f{k}(x)))" for k in range(9)}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reactions": {"r": "A -> B: delay(A, 2)"}}, r'model.xml:\d+: reaction "r" uses delay\(\)'),
        ({"reactions": {"r": "A -> B: arctan(A)"}}, 'reaction "r" uses "arctan"'),
        ({"reactions": {"r": "A -> B: factorial(A)"}}, 'uses "factorial"'),
        ({"reactions": {"r": "A -> B: k"}}, 'uses "k", which the file does not define'),
        ({"reactions": {"r": "A -> C: A"}}, '"C", which is no species'),
        ({"reactions": {"r": "A -> B: f(A)"}}, 'calls the function "f"'),
        (
            {"reactions": {"r": "A -> B: k"}, "parameters": {"k": None}},
            'parameter "k" is used but has no value',
        ),
        ({"reactions": {"r": "-> B: draw(1)"}, "functions": {"draw": "lambda(x, NaN)"}}, 'calls "draw"'),
        ({"reactions": {"r": "-> B: f(A)"}, "functions": {"f": "lambda(x, f(x))"}}, "calls itself"),
        ({"reactions": {"r": "-> B: f9(A)"}, "functions": DOUBLINGS}, "too large"),
        ({"rules": {"A": "B", "B": "A"}}, "in a circle"),
        ({"initial": {"A": "B", "B": "A"}}, "in a circle"),
        ({"rules": {"A": "1"}, "reactions": DECAY}, '"A", which a rule sets'),
        ({"rules": {"A": "time", "B": "rateOf(A)"}}, r'rateOf\("A"\)'),
        ({"parameters": {"A": 1}}, "has the id of something else"),
        ({"events": {"late": ("time > 1", {"A": "1"}, {"delay": "B"})}}, 'event "late" has a delay'),
        ({"events": {"late": ("time > 1", {"A": "1"}, {"delay": "-2"})}}, 'event "late" has a delay'),
        (
            {"rates": {"cell": "1"}, "events": {"late": ("time > 1", {"A": "1"}, {"delay": "2"})}},
            'event "late" .* keeps a concentration',
        ),
        ({"events": twice(priority="B")}, 'event "one" has a priority that changes'),
        ({"events": twice(priority="1")}, 'events "one" and "two" have the same priority'),
    ],
)
def test_refused_by_name(keys, message, tmp_path):
    with pytest.raises(km.KermackError, match=message):
        km.load(save(document(SPECIES, **keys), tmp_path))


def test_too_many_pending_firings_end_the_run(tmp_path):
    events = {"late": ("sin(10 * time) > 0.5", {"A": "A + 1"}, {"delay": "20"})}
    model = km.load(save(document(SPECIES, reactions=DECAY, events=events), tmp_path))
    with pytest.raises(km.KermackError, match="late is pending over 16 times"):
        km.simulate(model, until=30)


def test_algebraic_rule(tmp_path):
    built = document(SPECIES)
    built.getModel().createAlgebraicRule().setMath(formula("A + B - 9"))
    with pytest.raises(km.KermackError, match="algebraic rule"):
        km.load(save(built, tmp_path))


def test_fast_reaction(tmp_path):
    built = document(SPECIES, reactions=DECAY, level=(3, 1))
    built.getModel().getReaction(0).setFast(True)
    with pytest.raises(km.KermackError, match='"decay" is a fast reaction'):
        km.load(save(built, tmp_path))


@pytest.mark.parametrize("package", ["comp", "qual", "unheard"])
def test_required_package(package, tmp_path):
    claim = f'<sbml xmlns:p="http://www.sbml.org/sbml/level3/version1/{package}/version1" p:required="true"'
    with pytest.raises(km.KermackError, match=f'requires the SBML package "{package}"'):
        load_text(plain_text().replace("<sbml", claim), tmp_path)


def test_an_optional_package_is_passed_over(tmp_path):
    claim = '<sbml xmlns:p="http://www.sbml.org/sbml/level3/version1/unheard/version1" p:required="false"'
    assert load_text(plain_text().replace("<sbml", claim), tmp_path) == load_text(plain_text(), tmp_path)


def test_what_is_assumed_is_said(tmp_path):
    with pytest.warns(km.KermackWarning, match='compartment "cell" has no size'):
        km.load(save(document(SPECIES, reactions=DECAY, compartments={"cell": None}), tmp_path))


def test_malformed_xml_gets_its_line(tmp_path):
    text = plain_text()
    line = text[: text.index("</listOfSpecies>")].count("\n") + 1
    with pytest.raises(km.KermackError, match=rf"model\.xml:{line}: malformed XML .* mismatched tag"):
        load_text(text.replace("</listOfSpecies>", "</listOfSpecie>"), tmp_path)


def test_invalid_sbml_gets_its_line(tmp_path):
    text = plain_text()
    line = text[: text.index('initialAmount="9"')].count("\n") + 1
    with pytest.raises(km.KermackError, match=rf"model\.xml:{line}: this is not valid SBML.*initialAmount"):
        load_text(text.replace('initialAmount="9"', 'initialAmount="nine"'), tmp_path)


def test_entities_are_never_followed(tmp_path):
    (tmp_path / "number.txt").write_text("12345")
    doctype = f'<!DOCTYPE sbml [<!ENTITY x SYSTEM "{(tmp_path / "number.txt").as_uri()}">]>\n<sbml'
    with pytest.raises(km.KermackError, match="DOCTYPE") as caught:
        load_text(with_law("<cn>&x;</cn>").replace("<sbml", doctype), tmp_path)
    assert "12345" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param("", "model.xml:1: malformed XML", id="empty"),
        pytest.param("<html><body/></html>", "not SBML", id="a page"),
        pytest.param('<sbml level="1" version="2"/>', "Level 1", id="level 1"),
        pytest.param(with_law("<apply><abs/>" * 50_000 + "</apply>" * 50_000), "nested", id="deep"),
        pytest.param(with_law("<apply><plus/>" + "<pi/>" * 200_000 + "</apply>"), "operands", id="wide"),
    ],
)
def test_not_a_model(text, message, tmp_path):
    with pytest.raises(km.KermackError, match=message):
        load_text(text, tmp_path)


def test_too_large(tmp_path):
    with pytest.raises(km.KermackError, match="20 MB"):
        load_text(plain_text() + " " * 20_000_000, tmp_path)


def test_a_long_sum_within_the_limit(tmp_path):
    model = load_text(with_law("<apply><plus/>" + "<ci>A</ci>" * 1990 + "</apply>"), tmp_path)
    assert model.flows["decay"] == "A -> B: " + " + ".join(["A"] * 1990)


@pytest.mark.parametrize(
    ("encoding", "declared"), [("utf-8-sig", "UTF-8"), ("utf-16", "UTF-8"), ("latin-1", "ISO-8859-1")]
)
def test_encodings(encoding, declared, tmp_path):
    text = plain_text().replace('id="example"', 'name="Grippe à Genève"').replace("UTF-8", declared)
    assert load_text(text.replace("\n", "\r\n"), tmp_path, encoding).name == "Grippe à Genève"
