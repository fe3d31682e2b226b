"""A systematic Reed-Solomon code over GF(256), by a Cauchy matrix (docs/format-parity.md).

A product is looked up a nibble at a time, as in Plank, Greenan and Miller (2013).
"""

from __future__ import annotations

import functools

import numpy as np

from dnacodecs.jit.primitives import look_up
from dnacodecs.kernels import U8, U32, Struct, kernel, step
from dnacodecs.kernels.hashing import xxh3
from dnacodecs.kernels.primitives import load, store

#: A shard's size is a multiple of this.
LANES = 64
_POLYNOMIAL = 0x11D
#: This much of every output stays in the fastest cache while the inputs go by.
_TILE = 1024


class _Product(Struct):
    """Rows of `size` bytes. Those of the inputs are `stride` apart."""

    #: For each factor, its products with the 16 low nibbles and then the 16 high ones.
    nibbles: U8
    matrix: U8
    inputs: U8
    outputs: U8
    size: int
    stride: int


@step
def _add_multiple(nibbles: U8, source: U8, target: U8, size: int) -> None:
    low, high = load(nibbles, 0, 16), load(nibbles, 16, 16)
    for at in range(0, size, LANES):
        data = load(source, at, LANES)
        product = look_up(low, data & 15) ^ look_up(high, data >> 4)
        store(target, at, load(target, at, LANES) ^ product)


@kernel
def _add_product(job: _Product, rows: int, columns: int) -> None:
    for start in range(0, job.size, _TILE):
        size = min(_TILE, job.size - start)
        for column in range(columns):
            source = job.inputs[column * job.stride + start :]
            for row in range(rows):
                nibbles = job.nibbles[32 * job.matrix[row * columns + column] :]
                _add_multiple(nibbles, source, job.outputs[row * job.size + start :], size)


@kernel
def _hash_shards(data: U8, size: int, checks: U32) -> None:
    for shard in range(len(checks)):
        checks[shard] = xxh3(data[shard * size : (shard + 1) * size])


def shard_checks(shards: U8) -> U32:
    """The check of each row of a contiguous array, whose last axis is a shard."""
    checks = np.empty(shards.shape[:-1], np.uint32)
    _hash_shards(shards.reshape(-1), shards.shape[-1], checks.reshape(-1))
    return checks


@functools.cache
def _tables() -> tuple[U8, U8, U8]:
    """All products, the inverses, and the kernel's nibbles."""
    products, doubled, factors = np.zeros((256, 256), np.uint8), np.arange(256), np.arange(256)
    for bit in range(8):
        products ^= np.outer(doubled, factors >> bit & 1).astype(np.uint8)
        doubled = doubled << 1 ^ _POLYNOMIAL * (doubled >> 7)
    nibbles = np.concatenate([products[:, :16], products[:, ::16]], axis=1)
    return products, np.argmax(products == 1, axis=1).astype(np.uint8), nibbles.ravel()


@functools.lru_cache(4)
def _cauchy(rows: int, columns: int) -> U8:
    return _tables()[1][(255 - np.arange(rows))[:, None] ^ np.arange(columns)]


def _multiply(matrix: U8, shards: U8, stripe: int = 0) -> U8:
    """`shards` is contiguous, and is indexed by column, stripe and byte."""
    _, stripes, size = shards.shape
    outputs, inputs = np.zeros((len(matrix), size), np.uint8), shards.reshape(-1)[stripe * size :]
    job = _Product(_tables()[2], matrix.ravel(), inputs, outputs.reshape(-1), size, stripes * size)
    _add_product(job, *matrix.shape)
    return outputs


def encode(shards: U8, stripe: int, rows: int) -> U8:
    """The parity shards of one stripe of an array that is indexed by column, stripe and byte."""
    return _multiply(_cauchy(rows, len(shards)), shards, stripe)


def decode(shards: U8, lost: list[int], parity: dict[int, U8]) -> U8:
    """The lost shards of a stripe, in which they are zero, from as many parity shards by row."""
    matrix = _cauchy(max(parity) + 1, len(shards))[list(parity)]
    syndromes = _multiply(matrix, shards[:, None]) ^ np.stack(list(parity.values()))
    return _multiply(_inverse(matrix[:, lost]), syndromes[:, None])


def _inverse(matrix: U8) -> U8:
    """Gauss-Jordan. No minor of a Cauchy matrix is zero, so neither is any pivot."""
    products, inverses, _ = _tables()
    both = np.concatenate([matrix, np.eye(len(matrix), dtype=np.uint8)], axis=1)
    for at in range(len(matrix)):
        row = products[inverses[both[at, at]], both[at]]
        both ^= products[both[:, at, None], row]
        both[at] = row
    return both[:, len(matrix) :]
