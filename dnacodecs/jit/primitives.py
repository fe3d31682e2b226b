"""Machine operations for kernels. Each becomes portable LLVM IR; none can be called from Python.

`dtype` is a NumPy scalar type such as `np.int16`. `lanes` and `size` are constants. With
`NUMBA_BOUNDSCHECK=1` every access here, like every index, is checked.
"""

from __future__ import annotations

from typing import Any, TypeAlias

#: A fixed number of integer lanes. `+ - * & | ^ << >>` and comparisons work lane by lane and
#: wrap at the lane's width; the right operand may be a plain integer.
Vector: TypeAlias = Any


def popcount(value: int) -> int:
    """The number of set bits."""


def trailing_zeros(value: int) -> int:
    """The index of the lowest set bit, or 64."""


def bit_length(value: int) -> int:
    """As `int.bit_length` on the value taken as unsigned."""


def shift_right(value: int, bits: int) -> int:
    """A right shift by 0-63 that fills with zeros, where `>>` fills with the sign."""


def swap_bytes(value: int) -> int:
    """The eight bytes in the opposite order."""


def divide(dividend: int, divisor: int) -> int:
    """Unsigned division, without the sign corrections of `//`. The divisor is not zero."""


def divide32(dividend: int, divisor: int) -> int:
    """As `divide`, for operands under 2**32, which is quicker."""


def choose(condition: Any, if_true: Any, if_false: Any) -> Any:
    """One of two integers without a branch, or of two vectors lane by lane."""


def prefetch(buffer: Any, index: int) -> None:
    """Start loading an element into the cache. The index may be out of bounds."""


def read_as(dtype: Any, buffer: Any, index: int) -> int:
    """The little-endian integer that starts at an element, whatever its alignment."""


def write_as(dtype: Any, buffer: Any, index: int, value: int) -> None:
    """The inverse of `read_as`."""


def copy(target: Any, target_index: int, source: Any, source_index: int, count: int) -> None:
    """Copy elements. The two ranges may overlap."""


def stack_buffer(dtype: Any, size: int) -> Any:
    """An uninitialised buffer that lasts until the calling function returns."""


def load(buffer: Any, index: int, lanes: int) -> Vector:
    """Consecutive elements as a vector."""


def store(buffer: Any, index: int, vector: Vector) -> None:
    """The inverse of `load`."""


def splat(dtype: Any, lanes: int, value: int) -> Vector:
    """A vector with one value in every lane."""


def lane_numbers(dtype: Any, lanes: int) -> Vector:
    """The vector 0, 1, 2, ..."""


def convert(dtype: Any, vector: Vector) -> Vector:
    """Each lane widened or truncated."""


def reinterpret(dtype: Any, vector: Vector) -> Vector:
    """The same bits, as lanes of another width."""


def lane_bits(comparison: Vector) -> int:
    """Bit i is set where the comparison holds in lane i."""


def total(vector: Vector) -> int:
    """The sum of the lanes, wrapping at the lane's width."""


def highest(vector: Vector) -> int:
    """The greatest lane."""


def lane_popcounts(vector: Vector) -> Vector:
    """`popcount` of each lane."""


def lane_bit_lengths(vector: Vector) -> Vector:
    """`bit_length` of each lane."""


def gather(dtype: Any, buffer: Any, indexes: Vector) -> Vector:
    """`read_as` at each lane's index."""


def shuffle(vector: Vector, indexes: Vector) -> Vector:
    """The lanes with these numbers, modulo their count (a power of two). Quickest if constant."""


def look_up(table: Vector, indexes: Vector) -> Vector:
    """As `shuffle`, but always quick: 16 bytes, and 16, 32 or 64 bytes that are under 16."""


def as_buffer(table: Any) -> Any:
    """A module-level array as a buffer, for `load` and `read_as`. It must not be written to."""


def address_of(value: Any) -> int:
    """Where a struct, or a buffer's first element, is in memory."""


def struct_at(declared: Any, address: int) -> Any:
    """The struct of this class that is at an address. Someone else must keep it alive."""


def call(address: int, first: int, second: int, third: int, fourth: int) -> int:
    """Call a C function of up to four integers or pointers, on a 64-bit machine."""
