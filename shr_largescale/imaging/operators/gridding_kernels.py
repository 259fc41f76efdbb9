"""The compiled loops of `Gridding`. Importing this module needs Numba.

Each point meets a square of complex cells in a flattened grid, with the weights a[i]·b[j]. A row
of that square is too short for the compiler to vectorise a loop over it. So the two operations on
a square are written in LLVM's own terms, with each row as one vector of real numbers.
"""

from __future__ import annotations

import functools
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ...arrays.compiled import compiled

WIDTH = 5  # `_weights` spells out this many terms.
_LANES = 2 * WIDTH  # The real and the imaginary parts take turns.
_FUSED = ["contract"]  # This lets a product and a sum become one instruction.


@compiled
def gather(
    grid: Any, stride: int, values: Any, table: Any, cells: Any, down: Any, across: Any
) -> None:
    """Set each value to the weighted sum over its square, whose first cell is in ``cells``."""
    for point in range(len(values)):
        a = _weights(table, down[point])
        b = _weights(table, across[point])
        values[point] = _sum_over_square(grid, cells[point], stride, a, b)


@compiled
def scatter(
    grid: Any, stride: int, values: Any, table: Any, cells: Any, down: Any, across: Any
) -> None:
    """Add each value to its square. This is the adjoint of `gather`."""
    for point in range(len(values)):
        a = _weights(table, down[point])
        b = _weights(table, across[point])
        _add_to_square(grid, cells[point], stride, a, b, values[point])


@compiled
def _weights(table: Any, phase: Any) -> Any:
    """Interpolate in the table. A tuple stays in registers, where an array would not."""
    line = np.uintp(phase)
    part = phase - table.dtype.type(line)
    return (
        table[line, 0, 0] + part * table[line, 1, 0],
        table[line, 0, 1] + part * table[line, 1, 1],
        table[line, 0, 2] + part * table[line, 1, 2],
        table[line, 0, 3] + part * table[line, 1, 3],
        table[line, 0, 4] + part * table[line, 1, 4],
    )


@intrinsic  # type: ignore[untyped-decorator]
def _sum_over_square(typing: Any, grid: Any, first: Any, stride: Any, a: Any, b: Any) -> Any:
    """Return Σ a[i]·b[j]·grid[first + i·stride + j]."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        square = _Square(context, builder, grid, *arguments)
        add = functools.partial(builder.fadd, flags=_FUSED)
        terms = [square.times_a(i, square.load(i)) for i in range(WIDTH)]
        columns = builder.fmul(functools.reduce(add, terms), square.b)

        result = context.get_value_type(grid.dtype)(None)
        for part in range(2):
            lanes = [builder.extract_element(columns, _index(k)) for k in range(part, _LANES, 2)]
            result = builder.insert_value(result, functools.reduce(add, lanes), part)
        return result

    return grid.dtype(grid, numba.intp, numba.intp, a, b), build


@intrinsic  # type: ignore[untyped-decorator]
def _add_to_square(
    typing: Any, grid: Any, first: Any, stride: Any, a: Any, b: Any, value: Any
) -> Any:
    """Add a[i]·b[j]·value to grid[first + i·stride + j]."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        square = _Square(context, builder, grid, *arguments[:-1])
        parts = square.vector(arguments[-1], [k % 2 for k in range(_LANES)])
        row = builder.fmul(parts, square.b)
        for i in range(WIDTH):
            square.store(i, builder.fadd(square.load(i), square.times_a(i, row), flags=_FUSED))

    return numba.void(grid, numba.intp, numba.intp, a, b, value), build


class _Square:
    """Writes the instructions that reach the rows of one square. ``b`` is a vector too."""

    def __init__(self, context: Any, builder: Any, grid_type: Any, *arguments: Any) -> None:
        grid, first, stride, self._a, b = arguments
        self._builder = builder
        real = context.get_value_type(grid_type.dtype.underlying_float)
        self._type = ir.VectorType(real, _LANES)
        self.b = self.vector(b, [k // 2 for k in range(_LANES)])

        data = context.make_array(grid_type)(context, builder, grid).data
        self._rows = []
        for i in range(WIDTH):
            cell = builder.add(first, builder.mul(stride, stride.type(i)))
            self._rows.append(builder.bitcast(builder.gep(data, [cell]), self._type.as_pointer()))

    def vector(self, numbers: Any, choices: list[int]) -> Any:
        """Return the vector whose lane k holds ``numbers[choices[k]]``."""
        vector = self._type(None)
        for lane, choice in enumerate(choices):
            number = self._builder.extract_value(numbers, choice)
            vector = self._builder.insert_element(vector, number, _index(lane))
        return vector

    def times_a(self, i: int, vector: Any) -> Any:
        return self._builder.fmul(vector, self.vector(self._a, [i] * _LANES), flags=_FUSED)

    # A row is aligned only as a number is, and not as a vector would be.

    def load(self, i: int) -> Any:
        return self._builder.load(self._rows[i], align=4)

    def store(self, i: int, vector: Any) -> None:
        self._builder.store(vector, self._rows[i], align=4)


def _index(lane: int) -> Any:
    return ir.IntType(32)(lane)
