"""One round of `denoise`: shrink each frequency of each window of a plane.

The plane is cut into squares of 4×4 pixels. Two windows start in each: one at its corner, and one
two pixels down and across. A lane holds one square. The plane is worked in strips, a row of
squares at a time, so that all that lies between input and output stays in the core's own cache.

Each buffer of a strip is a stack of lines, `_LINE` apart, with one value for each square.
The equations are those of docs/method.md.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._simd.jit import inline, narrow_kernel, subroutine
from .._simd.lanes import cast, load, maximum, minimum, multiply_add, store
from .._simd.phases import even_and_odd, interleaved
from .._simd.tile import LANES
from .dct import forward, inverse, load_eight, load_four, store_eight

Array = np.ndarray
SQUARE = 4
#: A square's pixels need the windows of two squares before it, and those need their neighbours.
SQUARES_BEFORE, SQUARES_AFTER = 3, 1
#: How many values a round passes on about each square.
MESSAGE = 16
#: A coefficient of this many noise deviations counts as half noise, before the network speaks.
SCALE = 3
_STRIP, _LINE = 96, 112
_FREQUENCIES = 64
#: No coefficient loses more than this many times `SCALE` deviations.
_MOST_REMOVED = 2
#: Stands for NaN and infinity. It is far above any noise, so such a window is left alone.
_HUGE = 1e16
#: The lines of a row of pixels, one for each place in a square, and the rows that are kept.
_ROW, _ROWS = SQUARE * _LINE, 16


def buffer_sizes(hidden: int, wide: int) -> tuple[list[int], list[int]]:
    """Give the sizes of the buffers in the plane's dtype, and of those in float32."""
    own = [SQUARE * _ROWS, SQUARE * 8]
    single = [4 * _FREQUENCIES, 3 * hidden, 2 * (hidden + MESSAGE), wide]
    single += [_FREQUENCIES + MESSAGE, _FREQUENCIES, SQUARE * _ROWS, 2]
    return [_LINE * lines for lines in own], [_LINE * lines for lines in single]


@narrow_kernel(np.float32)
def shrink(
    plane: Array,
    start: int,
    result: Array,
    noise: Any,
    network: Any,
    earlier: Array,
    place: Any,
    lead: Array,
    messages: Array,
    own_buffers: Any,
    buffers: Any,
) -> None:
    """Filter the squares of `messages`, which is (row, value, column), but for those at its sides.

    Their first pixel is at the flat index `start`. `noise` has each square's deviation and grain,
    each frequency's deviation, and the taper. `earlier` has the messages of the round before, and
    `place` the shift that takes a square's number to that round's, with an offset on either side.
    `lead` has this round's messages for the leading plane, or no rows.
    """
    deviations, grains, spectrum, taper = noise
    first, second, third, slopes = network[:2], network[2:4], network[4:6], network[6]
    rows, columns = own_buffers
    coefficients, hidden, inputs, wide, outputs, spread, sums, sigma = buffers
    width, height, units = grains.shape[1], grains.shape[0], len(first[1])
    pitch, overlap = plane.shape[1], SQUARES_BEFORE + SQUARES_AFTER
    for left in range(0, width - overlap, _STRIP - overlap):
        count = min(_STRIP, width - left)
        for at in range(len(sums)):
            sums[at] = 0
        for row in range(height):
            for y in range(SQUARE * row + 6 if row else 0, SQUARE * row + 10):
                _split_row(
                    plane, start + y * pitch + SQUARE * left, count + 2, rows, y % _ROWS * _ROW
                )
            held = row % 2 * 2 * _FREQUENCIES * _LINE
            _transform(rows, SQUARE * row, count, columns, coefficients[held:])
            _copy_lines(deviations, row * width + left, 0, 1, count, sigma[row % 2 * _LINE :])
            _describe(coefficients[held:], sigma[row % 2 * _LINE :], spectrum, count, outputs)
            _copy_lines(grains, row * width + left, 0, 1, count, outputs)
            _layer(first, _FREQUENCIES, outputs, count, 0.0, hidden[row % 3 * units * _LINE :])
            if row < 2:
                continue
            middle, held = row - 1, 2 * _FREQUENCIES * _LINE - held
            _pool(hidden, middle, units, count, inputs)
            _recall(earlier, place, middle, left, count, inputs[2 * units * _LINE :])
            known, told = 2 * units + MESSAGE, middle * MESSAGE * messages.shape[2] + left
            if len(lead):
                _copy_lines(lead, told, lead.shape[2], MESSAGE, count, inputs[known * _LINE :])
                known += MESSAGE
            _layer(second, known, inputs, count, 0.0, wide)
            _layer(third, len(second[1]), wide, count, -_HUGE, outputs)
            _tell(outputs[_FREQUENCIES * _LINE :], count, messages, told)
            for window in range(2):
                own = coefficients[held + window * _FREQUENCIES * _LINE :]
                _remove(own, sigma[middle % 2 * _LINE :], spectrum, outputs, slopes, count, spread)
                _add_window(spread, SQUARE * middle, window, taper, count, sums)
            for y in range(SQUARE * middle, SQUARE * row):
                if middle >= SQUARES_BEFORE:
                    at = start + y * pitch + SQUARE * (left + SQUARES_BEFORE)
                    line, squares = y % _ROWS * _ROW + SQUARES_BEFORE, count - overlap
                    _subtract(
                        plane, at, sums, line, squares, result, y - SQUARE * SQUARES_BEFORE, left
                    )
                for at in range(0, _ROW, LANES):
                    store(sums, y % _ROWS * _ROW + at, 0.0)


@subroutine
def _split_row(plane: Array, start: int, count: int, rows: Array, line: int) -> None:
    for square in range(0, count, LANES):
        a, b, c, d = load_four(plane, start + SQUARE * square, LANES)
        (early_even, early_odd), (late_even, late_odd) = even_and_odd(a, b), even_and_odd(c, d)
        even, odd = even_and_odd(early_even, late_even), even_and_odd(early_odd, late_odd)
        for half in range(2):
            store(rows, line + 2 * half * _LINE + square, even[half])
            store(rows, line + (2 * half + 1) * _LINE + square, odd[half])


@inline
def _load_pairs(array: Array, a: int, b: int, c: int, d: int, step: int) -> Any:
    early = load(array, a), load(array, a + step), load(array, b), load(array, b + step)
    return early + (load(array, c), load(array, c + step), load(array, d), load(array, d + step))  # noqa: RUF005


@subroutine
def _transform(rows: Array, top: int, count: int, columns: Array, coefficients: Array) -> None:
    for window in range(2):
        y = top + 2 * window
        a, b, c, d = y % _ROWS, (y + 2) % _ROWS, (y + 4) % _ROWS, (y + 6) % _ROWS
        for phase in range(SQUARE):
            for at in range(phase * _LINE, phase * _LINE + count + 2, LANES):
                pixels = _load_pairs(rows[at:], a * _ROW, b * _ROW, c * _ROW, d * _ROW, _ROW)
                store_eight(columns, at, _ROW, forward(pixels))
        # The second window starts at the third place of a square.
        a, b = 2 * window * _LINE, 1 if window else 2 * _LINE
        for down in range(8):
            for square in range(0, count, LANES):
                values = forward(
                    _load_pairs(columns[down * _ROW + square :], a, b, a + 1, b + 1, _LINE)
                )
                line = (window * _FREQUENCIES + 8 * down) * _LINE + square
                for across in range(8):
                    value = maximum(minimum(cast(values[across], np.float32), _HUGE), -_HUGE)
                    store(coefficients, line + across * _LINE, value)


@subroutine
def _copy_lines(array: Array, start: int, step: int, lines: int, count: int, into: Array) -> None:
    for line in range(lines):
        for square in range(0, count, LANES):
            store(into, line * _LINE + square, load(array, start + line * step + square))


@subroutine
def _describe(coefficients: Array, sigma: Array, spectrum: Array, count: int, into: Array) -> None:
    """Add up both windows' likeness to noise: s / (s + |c|) for a coefficient c. Equation 4."""
    for square in range(0, count, LANES):
        deviation = load(sigma, square)
        for frequency in range(1, _FREQUENCIES):
            at, scale = frequency * _LINE + square, deviation * spectrum[np.uint64(frequency)]
            one = scale + abs(load(coefficients, at))
            other = scale + abs(load(coefficients, at + _FREQUENCIES * _LINE))
            store(into, at, scale * (one + other) / (one * other))


@inline
def _add_product(totals: Any, runs: Any, weight: float) -> Any:
    return (
        multiply_add(runs[0], weight, totals[0]),
        multiply_add(runs[1], weight, totals[1]),
        multiply_add(runs[2], weight, totals[2]),
    )


@inline
def _thrice(bias: float) -> Any:
    return cast(bias, np.float32), cast(bias, np.float32), cast(bias, np.float32)


@inline
def _store_runs(into: Array, at: int, totals: Any, least: float) -> None:
    for run in range(3):
        store(into, at + run * LANES, maximum(totals[run], least))


@subroutine
def _layer(layer: Any, known: int, inputs: Array, count: int, least: float, into: Array) -> None:
    """A line of equation 7. Twelve sums at once keep the processor busy while each one waits."""
    weights, biases = layer
    per_unit = len(weights) // len(biases)
    for square in range(0, count, 3 * LANES):
        for unit in range(0, len(biases), 4):
            a, b = _thrice(biases[unit]), _thrice(biases[unit + 1])
            c, d = _thrice(biases[unit + 2]), _thrice(biases[unit + 3])
            for line in range(known):
                runs = load_four(inputs, line * _LINE + square, LANES)
                at = np.uint64(unit * per_unit + 4 * line)
                a = _add_product(a, runs, weights[at])
                b = _add_product(b, runs, weights[at + np.uint64(1)])
                c = _add_product(c, runs, weights[at + np.uint64(2)])
                d = _add_product(d, runs, weights[at + np.uint64(3)])
            _store_runs(into, unit * _LINE + square, a, least)
            _store_runs(into, (unit + 1) * _LINE + square, b, least)
            _store_runs(into, (unit + 2) * _LINE + square, c, least)
            _store_runs(into, (unit + 3) * _LINE + square, d, least)


@inline
def _column_sum(hidden: Array, above: int, middle: int, below: int, square: int) -> Any:
    return (
        load(hidden, above + square) + load(hidden, middle + square) + load(hidden, below + square)
    )


@subroutine
def _pool(hidden: Array, row: int, units: int, count: int, into: Array) -> None:
    """Give each unit's value, and then its sum over 3×3 squares."""
    size = units * _LINE
    for line in range(0, size, _LINE):
        above, middle = (row + 2) % 3 * size + line, row % 3 * size + line
        below = (row + 1) % 3 * size + line
        for square in range(0, count, LANES):
            store(into, line + square, load(hidden, middle + square))
            total = _column_sum(hidden, above, middle, below, square)
            total += _column_sum(hidden, above, middle, below, square + 1)
            total += _column_sum(hidden, above, middle, below, square + 2)
            store(into, size + line + square + 1, total)


@subroutine
def _recall(earlier: Array, place: Any, row: int, left: int, count: int, into: Array) -> None:
    shift, down, across = place
    pitch = earlier.shape[2]
    start = ((row + down) >> shift) * MESSAGE * pitch + ((left + across + 1) >> shift)
    for line in range(MESSAGE):
        at, to = start + line * pitch, line * _LINE + 1
        if not len(earlier):
            for square in range(0, count, LANES):
                store(into, to + square, 0.0)
        elif not shift:
            for square in range(0, count, LANES):
                store(into, to + square, load(earlier, at + square))
        else:
            to -= (left + across + 1) % 2
            for square in range(0, count, 2 * LANES):
                run = load(earlier, at + square // 2)
                early, late = interleaved(run, run)
                store(into, to + square, early)
                store(into, to + square + LANES, late)


@subroutine
def _tell(outputs: Array, count: int, messages: Array, start: int) -> None:
    for line in range(MESSAGE):
        for square in range(1, count - 1, LANES):
            value = load(outputs, line * _LINE + square)
            store(messages, start + line * messages.shape[2] + square, value)


@subroutine
def _remove(
    coefficients: Array,
    sigma: Array,
    spectrum: Array,
    outputs: Array,
    slopes: Array,
    count: int,
    spread: Array,
) -> None:
    """Give the noise in each coefficient, transformed back along x. Equation 8, times s / q."""
    for square in range(0, count, LANES):
        deviation = load(sigma, square)
        store(spread, square, 0.0)
        for frequency in range(1, _FREQUENCIES):
            at, scale = frequency * _LINE + square, deviation * spectrum[np.uint64(frequency)]
            value = load(coefficients, at)
            own = scale * slopes[np.uint64(frequency)]
            signal = multiply_add(scale + abs(value), load(outputs, at), own)
            power = scale * scale
            removed = value * (power / multiply_add(signal, signal, power))
            most = scale * _MOST_REMOVED
            store(spread, at, maximum(minimum(removed, most), -most))
        for at in range(square, _FREQUENCIES * _LINE, 8 * _LINE):
            store_eight(spread, at, _LINE, inverse(load_eight(spread, at, _LINE)))


@subroutine
def _add_window(
    spread: Array, top: int, window: int, taper: Array, count: int, sums: Array
) -> None:
    """The sum in equation 9."""
    for across in range(8):
        column = across + 2 * window
        line = column % SQUARE * _LINE + column // SQUARE
        for square in range(0, count, LANES):
            values = inverse(load_eight(spread, across * _LINE + square, 8 * _LINE))
            for down in range(8):
                at = (top + 2 * window + down) % _ROWS * _ROW + line + square
                weight = taper[np.uint64(8 * down + across)]
                store(sums, at, multiply_add(values[down], weight, load(sums, at)))


@subroutine
def _subtract(
    plane: Array, start: int, sums: Array, line: int, count: int, result: Array, y: int, left: int
) -> None:
    for square in range(0, count, LANES):
        a, b, c, d = load_four(sums, line + square, _LINE)
        even, odd = interleaved(a, c), interleaved(b, d)
        runs = interleaved(even[0], odd[0]) + interleaved(even[1], odd[1])
        for run in range(SQUARE):
            x = SQUARE * square + run * LANES
            value = load(plane, start + x) - cast(runs[run], plane)
            store(result, y * result.shape[1] + SQUARE * left + x, value)
