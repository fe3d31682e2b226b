"""Regions as arrays: the tables that letters go through, and batches of one length."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from dnacodecs.errors import OptionError
from dnacodecs.kernels import I64, U8

if TYPE_CHECKING:
    from dnacodecs.decode.direct.reader import Request

COMPLEMENTS = bytes.maketrans(
    b"ACGTUMRWSYKVHDBNacgtumrwsykvhdbn", b"TGCAAKYWSRMBDHVNtgcaakywsrmbdhvn"
)
CODES = bytes(b"ACGT".find(bytes([byte]).upper().replace(b"U", b"T")) % 5 for byte in range(256))
_PADDING = ord("N")


def whole_numbers(name: str, given: Any) -> I64:
    numbers = np.asarray(given)
    if numbers.ndim != 1 or (numbers.size and numbers.dtype.kind not in "iu"):
        raise OptionError(f"{name} must be a flat sequence of integers")
    numbers = numbers.astype(np.int64)
    if numbers.size and numbers.min() < 0:
        at = numbers.argmin()
        raise OptionError(f"{name}[{at}] is {given[at]}, which is not a position")
    return numbers


def batch_array(out: U8 | None, shape: tuple[int, int]) -> U8:
    if out is None:
        return np.empty(shape, np.uint8)
    is_array = isinstance(out, np.ndarray) and out.flags.c_contiguous and out.flags.writeable
    if not is_array or out.dtype != np.uint8 or out.shape != shape:
        raise OptionError(f"out must be a writable, contiguous uint8 array of shape {shape}")
    return out


def plan_batch(
    spans: Sequence[tuple[int, int]], starts: I64, reverse: Any, codes: bool, out: U8
) -> Request:
    """What to read into each row, given its record's span. Rows that it leaves short are padded."""
    from dnacodecs.decode.direct.reader import Request

    (count, length), is_reversed = out.shape, np.asarray(reverse)
    if len(spans) != count:
        raise OptionError(f"there are {len(spans)} names for {count} starts")
    if is_reversed.dtype.kind != "b" and not set(is_reversed.ravel().tolist()) <= {0, 1}:
        raise OptionError("reverse_complement must be true or false, for all regions or for each")
    if is_reversed.shape not in ((), (count,)):
        raise OptionError(f"reverse_complement has {is_reversed.size} values for {count} regions")
    origins, lengths = np.fromiter(chain.from_iterable(spans), np.int64).reshape(-1, 2).T
    starts = np.minimum(starts, lengths)
    sizes = np.minimum(lengths - starts, length)
    out[sizes < length] = CODES[_PADDING] if codes else _PADDING
    is_reversed = np.broadcast_to(is_reversed.astype(bool), count)
    targets = np.arange(count) * length + is_reversed * (length - 1)
    forward = CODES if codes else bytes(range(256))
    table = forward + COMPLEMENTS.translate(forward) if codes or is_reversed.any() else b""
    return Request(origins + starts, origins + starts + sizes, targets, 1 - 2 * is_reversed, table)
