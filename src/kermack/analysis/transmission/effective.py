"""The effective reproduction number: the cases that one case would cause if all stayed as it is now."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kermack.analysis.jacobian import Moment
from kermack.analysis.transmission.reproduction import Transmission
from kermack.engines.running.ensemble import run_batch
from kermack.engines.running.settings import Request
from kermack.system.nodes import leaf
from kermack.system.system import Floats, Series


def effective_r(transmission: Transmission, options: Mapping[str, Any], times: Floats) -> Floats:
    """By run and time, for the runs that `options` describe.

    They are run again, because a result keeps neither the stages nor what switches have changed.
    """
    system = transmission.system
    counts = {
        "state": len(system.compartments),
        "variable": len(system.variables),
        "active": len(system.interventions),
    }
    nodes = tuple(leaf(op, slot) for op, count in counts.items() for slot in range(count))
    keys = ("method", "start", "until", "dt", "rtol", "atol", "runs", "seed")
    request = Request(times=times, **{key: options[key] for key in keys if key in options})
    path = run_batch(replace(system, series=(Series("all", "definition", nodes),)), request).series[0]
    state, variable, active = np.split(path.reshape(-1, len(nodes)).T, np.cumsum(list(counts.values()))[:2])
    inputs = np.broadcast_to(system.inputs[:, None], (len(system.inputs), state.shape[1]))
    moments = Moment(inputs, np.tile(times, request.runs), np.maximum(state, 0), variable, active)
    signed = [slot for flow in system.flows if flow.signed for slot in flow.change]
    moments.state[signed] = state[signed]
    parts = [transmission.radius(_per_case(transmission, part)) for part in moments.parts(transmission.size)]
    return np.concatenate(parts).reshape(request.runs, len(times))


@np.errstate(all="ignore")
def _per_case(transmission: Transmission, moment: Moment) -> Floats:
    """Each flow's rate shared out among the cases who cause it: beta * S / N for beta * S * I / N."""
    system, slots = transmission.system, transmission.slots
    shares = transmission.per_head.at(moment, slots)
    leaves = transmission.change.T < 0
    shares[:, transmission.is_exit[:, None] & ~leaves] = 0
    # Where a rate saturates, as 1 - exp(-I / N) does, a case's share is more than the slope. With very few
    # cases the two are the same, and the slope is the one that rounding spares.
    nodes = [flow.rate for flow in transmission.flows]
    cases = moment.state[slots].T
    nobody = moment.state.copy()
    nobody[slots] = 0
    imported = moment._replace(state=nobody).stack(system, nodes).T != 0
    many = cases.sum(axis=1) > 1e-7 * abs(moment.state).sum(axis=0)
    rates = moment.stack(system, nodes).T
    explained = np.einsum("pkj,pj->pk", shares, cases)
    scale = np.where(many[:, None] & ~imported & (explained != 0), rates / explained, 1)
    # A case's share of its own compartment's exit is known even where the slope is 0, as at a full ward.
    own = many[:, None, None] & leaves & (cases > 0)[:, None, :]
    return np.where(own, rates[:, :, None] / cases[:, None, :], shares * scale[:, :, None])
