"""Where a curve meets its targets. A scan of the bracket finds each crossing, and SciPy closes in on it.

A noisy mean m(x) with standard error s(x) could truly equal the target wherever |m - target| <= z s. So the
ends of the interval are the crossings of m - z s and m + z s, and need no estimate of the slope.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize.elementwise import find_root

from kermack.errors import KermackError
from kermack.experiments.curve import Curve, Sample
from kermack.results.summary import half_width
from kermack.system.system import Floats

Cells = NDArray[np.int64]  # cell i lies between points i and i + 1 of the scan

# In standard errors: a noisy mean is surely to one side of its target, has jumped, or is near enough.
_SURELY, _JUMP, _NEAR = 3.5, 8.0, 0.05


def scan_points(low: float, high: float, count: int) -> Floats:
    """Evenly spaced, or by equal factors where the bracket spans many orders of magnitude."""
    return np.geomspace(low, high, count) if 0 < 1000 * low < high else np.linspace(low, high, count)


class Crossings:
    """The lowest crossing of each target: `value`, and for a noisy curve `interval`."""

    def __init__(self, curve: Curve, x: Floats, targets: Floats) -> None:
        self.warnings: list[str] = []
        self._curve = curve
        self._targets = targets
        self._scan = scan = curve(x)
        self._noisy = bool((scan.error > 0).any())
        self._probability = bool(scan.yes_or_no.all())
        self._gap = scan.mean - targets[:, None]  # by target and point of the scan
        self._gap[np.abs(self._gap) <= 1e-13 * np.abs(targets[:, None])] = 0  # rounding has no side
        self._scan_error = np.broadcast_to(self._error(scan, targets[:, None]), self._gap.shape)
        cells = self._first_cells()
        self.value = self._noisy_roots(cells) if self._noisy else self._exact_roots(cells)
        self.interval = self._interval(cells) if self._noisy else (self.value, self.value)

    def _error(self, sample: Sample, targets: Floats) -> Floats:
        if self._probability and self._noisy:
            # Wilson's interval: the error under the target holds also where few runs say yes.
            known = np.sqrt(np.maximum(targets * (1 - targets), 0) / self._curve.settings.runs)
            return known + 0 * sample.mean
        return np.where(np.isinf(sample.mean), 0.0, sample.error)

    def _first_cells(self) -> Cells:
        curve, scan = self._curve, self._scan
        side = np.sign(self._gap)
        crosses = side[:, :-1] * side[:, 1:] <= 0
        for index in np.flatnonzero(~crosses.any(axis=1))[:1]:
            raise KermackError(self._never_met(index, int((~crosses.any(axis=1)).sum())))
        flat = (side[:, :-1] == 0) & (side[:, 1:] == 0) & (self._scan_error[:, 1:] == 0)
        for index in np.flatnonzero(flat.any(axis=1))[:1]:
            level = scan.x[side[index] == 0]
            raise KermackError(
                f"There is no single answer: {curve.subject} is {self._targets[index]:.10g} at every value "
                f"of {curve.name} tried from {level[0]:.10g} to {level[-1]:.10g}. "
                "Choose a measure that passes through its target."
            )
        if (missing := scan.x[np.isnan(scan.mean)]).size:
            self.warnings.append(
                f"Part of the bracket could not be searched: {curve.subject} is "
                f"{curve.describe(*np.unique(missing[[0, -1]]))}. The answer lies where it is a number."
            )
        self._warn_of_several(side)
        return np.asarray(crosses.argmax(axis=1))

    def _never_met(self, index: int, count: int) -> str:
        curve, scan = self._curve, self._scan
        text = (
            f"No value of {curve.name} from {scan.x[0]:.10g} to {scan.x[-1]:.10g} was found at which "
            f"{curve.subject} equals {self._targets[index]:.10g}. It is {curve.describe(*scan.x[[0, -1]])}."
        )
        missing = np.isnan(scan.mean)
        if not missing.all():
            nearest = int(np.nanargmin(np.abs(self._gap[index])))
            if 0 < nearest < len(scan.x) - 1:
                text += f" The nearest found is {curve.describe(scan.x[nearest])}."
        if count > 1:
            text += f" {count - 1:,} more of the targets are not met either."
        if missing.any():
            return (
                f"{text} It is NaN at {missing.sum()} of the {len(missing)} values tried. Keep the bracket "
                "to where the measure is a number, or lengthen the run."
            )
        return f"{text} Widen the bracket, or change the target."

    def _warn_of_several(self, side: Floats) -> None:
        x = self._scan.x
        sure = np.abs(self._gap) > _SURELY * self._scan_error
        for index, target in enumerate(self._targets):
            points = np.flatnonzero(sure[index] | ((side[index] == 0) & (not self._noisy)))
            sides = side[index, points]
            places = [(x[i], x[i]) for i in points[sides == 0]]
            places += [(x[points[i]], x[points[i + 1]]) for i in np.flatnonzero(sides[:-1] * sides[1:] < 0)]
            if len(places) > 1:
                spans = [
                    f"at {a:.6g}" if a == b else f"between {a:.6g} and {b:.6g}" for a, b in sorted(places)
                ]
                self.warnings.append(
                    f"There are several answers: {self._curve.subject} crosses {target:.10g} with "
                    f"{self._curve.name} {', '.join(spans)}. The lowest is given; "
                    "narrow the bracket for another."
                )
                return

    def _exact_roots(self, cells: Cells) -> Floats:
        scan, settings, targets = self._scan, self._curve.settings, self._targets
        rise = np.nan_to_num(np.abs(scan.mean[cells + 1] - scan.mean[cells]), posinf=0.0)
        # What is left of the gap must be no more than the integrator's own noise, or the curve has jumped.
        noise = max(1e-8, 100 * settings.rtol) if settings.method.continuous else 1e-10
        allowed = 1e-7 * rise + noise * np.abs(targets)
        found = self._close_in(scan.x[cells], scan.x[cells + 1], targets, xrtol=1e-10)
        met = np.take_along_axis(self._gap, np.column_stack([cells, cells + 1]), axis=1) == 0
        roots: Floats = np.where(met.any(axis=1), scan.x[cells + met.argmax(axis=1)], found.x)
        if (unsure := np.flatnonzero(~met.any(axis=1) & ~(np.abs(found.f_x) <= allowed))).size:
            # Only the last digits of x tell a steep curve from a jump.
            low, high = (end[unsure] for end in found.bracket)
            closer = self._close_in(low, high, targets[unsure], xrtol=1e-15)
            self._refuse_jumps(closer, targets[unsure], ~(np.abs(closer.f_x) <= allowed[unsure]))
            roots[unsure] = closer.x
        return roots

    def _noisy_roots(self, cells: Cells, rows: Any = slice(None), shift: Any = 0.0) -> Floats:
        """Where the gap is `shift` standard errors, for the targets in `rows`."""
        scan, targets = self._scan, self._targets[rows]
        errors, each = self._scan_error[rows], np.arange(len(cells))
        scale = np.maximum(errors[each, cells], errors[each, cells + 1])
        scale = np.where(scale > 0, scale, scan.error[scan.error > 0].min())
        found = self._close_in(
            scan.x[cells], scan.x[cells + 1], targets, shift, scale, xrtol=1e-7, fatol=_NEAR
        )
        low, high = (self._curve(np.asarray(end)) for end in found.bracket)
        noise = np.maximum(self._error(low, targets), self._error(high, targets))
        jumped = (np.abs(found.f_x) > _NEAR) & (np.abs(high.mean - low.mean) > _JUMP * noise)
        self._refuse_jumps(found, targets, jumped & (shift == 0))
        return np.asarray(found.x)

    def _interval(self, cells: Cells) -> tuple[Floats, Floats]:
        scan, curve = self._scan, self._curve
        z = float(half_width(curve.settings.runs))
        each, points = np.arange(len(cells)), np.arange(len(scan.x))
        # +1 where the curve comes down through its target.
        falling = np.where(self._gap[each, cells] >= self._gap[each, cells + 1], 1.0, -1.0)
        beyond = np.where(np.abs(self._gap) > z * self._scan_error, np.sign(self._gap), 0) * falling[:, None]
        before = (beyond > 0) & (points <= cells[:, None])
        after = (beyond < 0) & (points > cells[:, None])
        outer = np.stack([len(points) - 1 - before[:, ::-1].argmax(axis=1), after.argmax(axis=1) - 1])
        closed = np.stack([before.any(axis=1), after.any(axis=1)])
        closed[closed] = ~np.isnan(scan.mean[outer[closed]] + scan.mean[outer[closed] + 1])
        ends = np.repeat(scan.x[[0, -1], None], len(cells), axis=1)
        end, rows = np.nonzero(closed)
        if rows.size:
            ends[closed] = self._noisy_roots(outer[closed], rows, z * falling[rows] * (1 - 2 * end))
        if not closed.all():
            self.warnings.append(
                f"The interval is cut at the bracket's end, and the true {curve.name} may lie beyond it: "
                f"{curve.subject} stays within its noise of the target there. "
                "Widen the bracket, or use more runs."
            )
        return np.minimum(ends[0], self.value), np.maximum(ends[1], self.value)

    def _close_in(
        self,
        low: Floats,
        high: Floats,
        targets: Floats,
        shift: Any = 0.0,
        scale: Any = 1.0,
        **tolerances: float,
    ) -> Any:
        curve = self._curve

        def gap(x: Floats, targets: Floats, shift: Floats, scale: Floats) -> Floats:
            sample = curve(x)
            for index in np.flatnonzero(np.isnan(sample.mean))[:1]:
                raise KermackError(
                    f"The search met a gap: {curve.subject} is {curve.describe(x[index])}, where it should "
                    f"cross {targets[index]:.10g}. Choose a measure that is a number there."
                )
            # The search needs finite numbers, and only the sign of an infinite one matters.
            gaps = (sample.mean - targets - shift * self._error(sample, targets)) / scale
            return np.asarray(np.clip(gaps, -1e100, 1e100))

        # Without an absolute floor, a jump at 0 would be chased through every power of two.
        floor = 1e-8 * tolerances["xrtol"] * float(np.diff(self._scan.x).min())
        search: Any = find_root
        return search(
            gap, (low, high), args=(targets, shift, scale), tolerances={"xatol": floor, **tolerances}
        )

    def _refuse_jumps(self, found: Any, targets: Floats, jumped: NDArray[np.bool_]) -> None:
        curve = self._curve
        for index in np.flatnonzero(jumped)[:1]:
            ends = sorted(end[index] for end in found.bracket)
            before, after = curve(np.array(ends)).mean
            raise KermackError(
                f"No value of {curve.name} gives {targets[index]:.10g}: {curve.subject} jumps from "
                f"{before:.10g} to {after:.10g} at {curve.name} = {found.x[index]:.10g}. "
                "Choose a target that it passes through, or a measure that changes smoothly."
            )
