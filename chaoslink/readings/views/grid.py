"""From placed rows to evenly spaced samples, in bounded memory.

The rows stand as they are, with NaN in the gaps, if their times are even or only stamped unevenly.
They are resampled if they were truly measured at uneven times.
"""

from collections.abc import Iterator
from contextlib import closing
from math import floor, inf

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.readings.clocks.pace import RowPace
from chaoslink.readings.formats.table import CHUNK_ROWS
from chaoslink.readings.views.spool import Spool

PLACE, MARK, VALUE = range(3)  # the columns of a row

_EVEN = 0.04  # a step may be off by this share of itself, as rounded times are
_FLOAT32_ERROR = 1e-7  # relative; instruments often keep their interval in single precision
_CLOCK_ERROR = 1e-3  # relative; the most by which a clock is taken to miss its nominal rate
_ROUND_STEP = 0.05  # relative; a step that we choose may move this far to be a round number
_EXTRA = 0.5  # steps; a row that follows sooner has no place of its own
_ON_TIME, _MOSTLY = 0.1, 0.6  # a clock that hardly jitters has 60% of its steps so near whole ones
_ON_GRID = 1e-6  # steps; a row this near a sample is that sample
_BETTER = 0.95  # the error of interpolating by the times, as a share of that by the places


class OrderedRows:
    """Rows of place, mark and value. Late ones are kept aside, and merged in as they are read."""

    def __init__(self) -> None:
        self._spool = Spool(3)
        self._late: list[Floats] = []
        self.first, self.last = inf, -inf  # places

    def __len__(self) -> int:
        return self._spool.rows + sum(map(len, self._late))

    def add(self, rows: Floats) -> None:
        if len(rows):
            rows = rows[np.argsort(rows[:, PLACE], kind="stable")]
            self._late += [late] if len(late := rows[rows[:, PLACE] <= self.last]) else []
            self._spool.append(rows[len(late) :])
            self.first, self.last = min(self.first, rows[0, PLACE]), max(self.last, rows[-1, PLACE])

    def chunks(self) -> Iterator[Floats]:
        """Each begins with the last row of the one before."""
        late = np.concatenate([np.empty((0, 3)), *self._late])
        for _, rows in self._spool.chunks(overlap=1):
            if (is_due := late[:, PLACE] <= rows[-1, PLACE]).any():
                merged, late = np.concatenate((rows, late[is_due])), late[~is_due]
                yield merged[np.argsort(merged[:, PLACE], kind="stable")]
            else:
                yield rows

    def reversed(self) -> "OrderedRows":
        """With the signs of their places and marks changed."""
        other = OrderedRows()
        with closing(self):
            for rows in self._spool.chunks_from_end():
                other.add(rows * (-1, -1, 1))
            for rows in self._late:
                other.add(rows * (-1, -1, 1))
        return other

    def close(self) -> None:
        self._spool.close()


class Spacing:
    """What the marks show, beside the places that the clock gave them."""

    def __init__(self, rows: OrderedRows, pace: RowPace) -> None:
        self._rows, self._pace = rows, pace
        self.origin = float(next(rows.chunks())[0, MARK])
        self.slope, self.scatter = self._fit_line()
        self.end, self.has_extras, self.is_even = self.origin, False, True
        errors, on_time = np.zeros(2), 0
        for chunk in rows.chunks():
            steps, rises = np.diff(chunk[:, MARK]) / pace.step, np.diff(chunk[:, PLACE])
            self.is_even &= bool((np.abs(steps * pace.step / self.slope - rises) <= _EVEN).all())
            # A row that is stamped early or late has a long step beside its short one.
            late = steps - rises
            shifts = late[:-2] + late[1:-1] + late[2:]
            self.has_extras |= bool(((late[1:-1] < -_EXTRA) & (shifts < -_EXTRA)).any())
            on_time += int(np.sum(np.abs(steps - np.round(steps)) < _ON_TIME))
            self.end = float(chunk[-1, MARK])
            errors += [_interpolation_error(chunk, by) for by in (MARK, PLACE)]
        self.has_extras &= on_time > _MOSTLY * len(rows)  # else a short step is only jitter
        self._times_matter = errors[0] < _BETTER * errors[1]

    @property
    def needs_resampling(self) -> bool:
        if self.is_even or self._pace.bursts:
            return False
        is_stamped_unevenly = self._pace.is_rounded or not (self.has_extras or self._times_matter)
        return not (self._pace.is_steady and is_stamped_unevenly)

    def interval(self, unit: float = 1.0) -> float:
        """The step times `unit`, with no more digits than the marks can vouch for."""
        step, count, scatter = self.slope, len(self._rows), self.scatter
        if self.needs_resampling:
            step = self._pace.step
            tolerance = step * (_CLOCK_ERROR if self._pace.is_steady else _ROUND_STEP)
        elif self.is_even:
            tolerance = 4 * scatter / count
        else:  # the standard error of the slope, and a bias that grows as fewer ticks are seen
            tolerance = scatter * min(1 / count, 10 / count**1.5)
            tolerance += 6 * step * min(0.1, scatter / (self.end - self.origin or inf)) ** 2
        return shortest_decimal(step * unit, (tolerance + _FLOAT32_ERROR * step) * unit)

    def _fit_line(self) -> tuple[float, float]:
        """The least-squares step, and half the range of the marks about that line."""

        def offsets(slope: float) -> Iterator[tuple[Floats, Floats]]:
            for count, chunk in enumerate(self._rows.chunks()):
                places = chunk[bool(count) :, PLACE] - self._rows.first
                yield places, chunk[bool(count) :, MARK] - self.origin - slope * places

        sums = sum(
            np.array([len(x), x.sum(), x @ x, y.sum(), x @ y]) for x, y in offsets(self._pace.step)
        )
        count, x, xx, y, xy = np.asarray(sums).tolist()
        slope = self._pace.step + (xy - x * y / count) / (xx - x * x / count or inf)
        slope = slope if 0 < slope < inf else self._pace.step
        ranges = np.array([(y.min(), y.max()) for _, y in offsets(slope)])
        return slope, float(ranges.max() - ranges.min()) / 2


def _interpolation_error(rows: Floats, by: int) -> float:
    """The sum of squares, when each value is guessed from its neighbours along that column."""
    before, here, after = rows[:-2], rows[1:-1], rows[2:]
    share = (here[:, by] - before[:, by]) / (after[:, by] - before[:, by])
    errors = before[:, VALUE] + share * (after[:, VALUE] - before[:, VALUE]) - here[:, VALUE]
    return float(np.nansum(errors[after[:, PLACE] - before[:, PLACE] == 2] ** 2))


def shortest_decimal(value: float, tolerance: float) -> float:
    """The number with the fewest digits that lies within `tolerance` of the value."""
    shortened = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next((short for short in shortened if abs(short - value) <= tolerance), value)


def resampled_length(spacing: Spacing, step: float) -> int:
    return floor(min((spacing.end - spacing.origin) / step, 1e18) + 1e-9) + 1


def samples(
    rows: OrderedRows, length: int, by: int, origin: float, step: float
) -> Iterator[Floats]:
    """At origin + k·step along the column `by`, in chunks of bounded size however long a gap is."""
    done = 0
    for chunk in rows.chunks():
        positions = (chunk[:, by] - origin) / step
        is_last = chunk[-1, PLACE] == rows.last
        stop = length if is_last else min(length, floor(positions[-1]) + 1)
        for first in range(done, stop, CHUNK_ROWS):
            wanted = np.arange(first, min(first + CHUNK_ROWS, stop), dtype=np.float64)
            yield _interpolate(chunk, positions, wanted)
        done = stop


def _interpolate(rows: Floats, positions: Floats, wanted: Floats) -> Floats:
    """Never across a gap."""
    after = np.clip(np.searchsorted(positions, wanted), 1, len(rows) - 1)
    values = np.interp(wanted, positions, rows[:, VALUE])
    values[rows[after, PLACE] - rows[after - 1, PLACE] > 1] = np.nan
    for nearest in (after - 1, after):  # a row that lies on the grid stands as it is
        exact = np.abs(positions[nearest] - wanted) < _ON_GRID
        values[exact] = rows[nearest[exact], VALUE]
    return values
