"""A model's differential equations, as text in its own notation."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from kermack.model.expansion.stages import restarts, timed_exits
from kermack.model.flatten import quantities_of
from kermack.model.input.dates import is_date
from kermack.model.language.parser import parse, parse_flow
from kermack.model.language.syntax import (
    Call,
    Expression,
    Name,
    Number,
    Operation,
    Transfer,
    name_text,
    to_text,
)
from kermack.model.model import Model
from kermack.views.changes import switch_text
from kermack.views.groups import not_by, routes, strata_of

_MOST_STAGES_SHOWN = 4

# The compartment, its picked groups, and the group that bare names stand for, if it is another.
_Side = tuple[str, tuple[str, ...], tuple[str, ...]]


def equations(model: Model) -> list[str]:
    """An equation for each compartment, then each definition, then a line for whatever moves people at once.

    With strata, an equation holds in each group, and a line with += adds what holds in some groups only.
    The stages of E are E_1, E_2 and so on.
    """
    data = {"stages": {}, "derivatives": {}, "definitions": {}, "strata": {}, "flows": {}, **model.to_dict()}
    transfers = {name: parse_flow(text) for name, text in data["flows"].items()}
    timed = timed_exits(data, transfers)
    counts = {
        name: spec["count"] if isinstance(spec, Mapping) else spec for name, spec in data["stages"].items()
    }
    stages = {name: _stage_labels(count) for name, count in counts.items() if count > 1}
    terms: dict[_Side, list[Expression]] = defaultdict(list)
    for name, transfer in transfers.items():
        restarted = [each for each in stages if restarts(data, each, name)]
        for side, people, rate in _changes(model, name, transfer, timed.get(name), stages, counts, restarted):
            terms[side].append(_times(people, rate))
    for side, term in _travel(model, stages):
        terms[side].append(term)

    lines = []
    for name in data["compartments"]:
        whole = not_by([stratum for stratum in model.strata if stratum not in strata_of(model, name)])
        if name in data["derivatives"]:
            lines.append(f"d{name}/dt = {_value_text(data['derivatives'][name])}{whole}")
            continue
        for stage in stages.get(name, [""]):
            part = f"{name}_{stage}" if stage else name
            span = f", for k = 2 to {counts[name]}" if stage == "k" else ""
            lines.append(f"d{part}/dt = {_sum_text(terms[part, (), ()])}{span}{whole}")
            for (other, picks, home), added in terms.items():
                if other == part and (picks or home):
                    taken = f", as in group {', '.join(home)}" if home else ""
                    lines.append(f"d{name_text(part, picks)}/dt += {_sum_text(added)}{taken}{span}")
        if name in stages:
            parts = [f"{name}_{stage}" for stage in stages[name]]
            total = f"{parts[0]} + ... + {name}_{counts[name]}" if "k" in stages[name] else " + ".join(parts)
            lines.append(f"{name} = {total}")
    lines += [f"{name} = {_value_text(spec)}" for name, spec in data["definitions"].items()]
    if any("rate" in model.moves[name] and not route.by_matrix for name, route in routes(model).items()):
        lines.append("previous(x, stratum) is x in the group before, and 0 in the first")
    for name, spec in {**model.events, **model.moves}.items():
        if moved := {key: spec[key] for key in ("move", "share") if key in spec}:
            lines.append(f"When {name} fires, it {switch_text(model, name, moved)}")
    return lines


def _travel(model: Model, stages: Mapping[str, list[str]]) -> Iterator[tuple[_Side, Expression]]:
    """What each move with a rate takes from a group, and what it brings."""
    for name, (stratum, by_matrix, compartments) in routes(model).items():
        if (spec := model.moves[name].get("rate")) is None:
            continue
        rate = parse(spec) if isinstance(spec, str) else Name(_value_text(spec))
        for own in compartments:
            for part in [f"{own}_{stage}" for stage in stages.get(own, ())] or [own]:
                leaving = Operation(
                    "mul", (Call("mix", (rate, Number(1))) if by_matrix else rate, Name(part))
                )
                yield (part, (), ()), _times(-1, leaving)
                if by_matrix:
                    yield (part, (), ()), Call("mix", (Call("transpose", (rate,)), Name(part)))
                else:
                    yield (part, (), ()), Call("previous", (leaving, Name(stratum)))


def _stage_labels(count: int) -> list[str]:
    return [str(k + 1) for k in range(count)] if count <= _MOST_STAGES_SHOWN else ["1", "k"]


def _changes(
    model: Model,
    name: str,
    transfer: Transfer,
    timed: str | None,
    stages: Mapping[str, list[str]],
    counts: Mapping[str, int],
    restarted: list[str],
) -> list[tuple[_Side, int, Expression]]:
    """What a flow adds to each equation: the people for each firing, and the rate."""
    strata, acts_in = model.strata, quantities_of(model).flow_parts[name].dims

    def owners_of(picks: tuple[str, ...]) -> set[str]:
        return {stratum for stratum, labels in strata.items() for pick in picks if pick in labels}

    picked = owners_of(tuple(pick for _, end in transfer.takes for pick in end.picks))
    sources = {end.picks for _, end in transfer.takes if end.picks or picked <= {*strata_of(model, end.name)}}
    home = sources.pop() if len(sources) == 1 else ()
    staged = {end.name for _, end in transfer.takes if end.name in stages}
    # The rate out of the last stage, which is how fast those who leave arrive elsewhere.
    rate = transfer.rate
    if timed:
        rate = _times(counts[timed], _of_stage(rate, timed, str(counts[timed])))
    net: Counter[tuple[_Side, Expression]] = Counter()
    for sign, ends in ((-1, transfer.takes), (1, transfer.gives)):
        for people, end in ends:
            owners, own = owners_of(end.picks), strata_of(model, end.name)
            picks = end.picks + tuple(
                p for p in home if owners_of((p,)) & {*own} and not owners_of((p,)) & owners
            )
            elsewhere = () if set(home) == set(picks) or not home else home
            # A flow from every group into one brings the sum over them, as it does to an end with no groups.
            gathers = sign > 0 and transfer.takes and not sources and not home
            summed = [s for s in acts_in if s not in own or (gathers and s in owners)]
            lacking = [s for s in summed if s not in own]
            labels = stages.get(end.name, [""])
            first = (f"{end.name}_1" if end.name in stages else end.name, picks, elsewhere)
            if end.name == timed and sign < 0:
                for stage in labels:
                    side = (f"{end.name}_{stage}", picks, elsewhere)
                    before = "(k-1)" if stage == "k" else str(int(stage) - 1)
                    for source, change in [(before, 1)] * (stage != "1") + [(stage, -1)]:
                        term = _times(counts[timed], _of_stage(transfer.rate, timed, source))
                        net[side, _summed(term, lacking)] += change
            elif end.name in staged and end.name != timed and not (sign > 0 and end.name in restarted):
                # The flow acts on every stage alike, and whoever stays keeps their stage.
                for stage in labels:
                    term = _summed(_of_stage(rate, end.name, stage), lacking)
                    net[(f"{end.name}_{stage}", picks, elsewhere), term] += sign
                net[first, _summed(rate, summed)] += sign * (people - 1)
            else:
                net[first, _summed(rate, summed)] += sign * people
    return [(side, people, term) for (side, term), people in net.items() if people]


def _summed(rate: Expression, strata: list[str]) -> Expression:
    return Call("sum", (rate, *map(Name, strata))) if strata else rate


def _of_stage(rate: Expression, name: str, stage: str) -> Expression:
    """The part of a rate that falls on one stage."""
    part = Name(f"{name}_{stage}")

    def with_factor_replaced(tree: Expression) -> Expression | None:
        if isinstance(tree, Name) and tree.name == name:
            return replace(part, picks=tree.picks)
        if isinstance(tree, Operation) and tree.op in ("mul", "div"):
            for k, arg in enumerate(tree.args if tree.op == "mul" else tree.args[:1]):
                if found := with_factor_replaced(arg):
                    return replace(tree, args=(*tree.args[:k], found, *tree.args[k + 1 :]))
        return None

    return with_factor_replaced(rate) or Operation("div", (Operation("mul", (rate, part)), Name(name)))


def _times(people: int, rate: Expression) -> Expression:
    if people < 0:
        return Operation("neg", (_times(-people, rate),))
    if people == 1:
        return rate
    if isinstance(rate, Operation) and rate.op in ("mul", "div"):
        return replace(rate, args=(_times(people, rate.args[0]), *rate.args[1:]))
    return Operation("mul", (Number(people), rate))


def _sum_text(terms: list[Expression]) -> str:
    if not terms:
        return "0"
    # After a 0, a first term's minus needs no brackets: -beta * S, not -(beta * S).
    text = to_text(Operation("add", (Number(0), *terms)))
    return text[4:] if text.startswith("0 +") else f"-{text[4:]}"


def _value_text(spec: Any) -> str:
    if isinstance(spec, str):
        return spec if is_date(spec) else to_text(parse(spec))
    if isinstance(spec, Mapping):
        return "{ " + ", ".join(f"{key} = {_value_text(value)}" for key, value in spec.items()) + " }"
    if isinstance(spec, list | tuple):
        return f"[{', '.join(map(_value_text, spec[:8]))}{', ...' * (len(spec) > 8)}]"
    return to_text(Number(spec))
