"""The conformance suite for codecs. In a file that pytest collects:

from dnacodecs.testing import CodecConformance

class TestMine(CodecConformance):
    codec = Mine
"""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np

import dnacodecs
from dnacodecs.codecs import registry
from dnacodecs.codecs.contract import Codec
from dnacodecs.kernels import U8

__all__ = ["CodecConformance"]


def _random(count: int, seed: int = 0) -> U8:
    return np.random.default_rng([count, seed]).integers(0, 4, count, dtype=np.uint8)


def _genome_like() -> U8:
    """Unique stretches, and copies of one with substitutions, an indel and on the other strand."""
    unit, changed = _random(900), _random(900)
    changed[::37] ^= 2
    parts = [unit, _random(700), changed, 3 - unit[::-1], np.delete(unit, slice(400, 403))]
    return np.concatenate([*parts, np.tile(_random(7), 60), _random(501)])


def _samples() -> Iterator[tuple[str, U8]]:
    for count in (0, 1, 2, 3, 4, 5, 7, 8, 9, 31, 32, 33, 63, 64, 65, 255, 256, 257, 1000, 9001):
        yield f"{count} random bases", _random(count)
    for base in range(4):
        yield f"a run of base {base}", np.full(3000, base, np.uint8)
    for period in (2, 3, 11, 171):
        yield f"a tandem repeat of period {period}", np.resize(_random(period), 4000)
    yield "only A and T", _random(3000) // 2 * 3
    yield "a palindrome", np.concatenate([_random(800), 3 - _random(800)[::-1]])
    yield "approximate repeats", _genome_like()


class CodecConformance:
    """Checks `codec`, encoding with `options`. The codec need not be installed."""

    codec: ClassVar[type[Codec]]
    options: ClassVar[Mapping[str, object]] = {}

    def _encode(self, bases: U8) -> bytes:
        return self.codec(**self.options).encode(bases)

    def test_declaration(self) -> None:
        registry.check_declaration(self.codec)
        assert (self.codec.__doc__ or "").strip(), "the docstring is the summary in `dnz codecs`"
        for option in self.codec.options().values():
            assert option._checked(option.default) == option.default

    def test_round_trips_with_a_default_decoder(self) -> None:
        for label, bases in _samples():
            given = bases.copy()
            payload = self._encode(given)
            assert isinstance(payload, bytes), f"{label}: the payload is not bytes"
            assert np.array_equal(given, bases), f"{label}: encoding changed its input"
            decoded = self.codec().decode(payload, len(bases))
            assert np.array_equal(decoded, bases), f"{label}: other bases came back"

    def test_keeps_no_state_between_windows(self) -> None:
        codec, bases = self.codec(**self.options), _genome_like()
        codec.encode(_random(2000))
        assert codec.encode(bases) == self._encode(bases), "the same bases gave another payload"

    def test_archives_and_regions(self) -> None:
        letters = np.frombuffer(b"ACGT", np.uint8)[_genome_like()].tobytes().decode()
        sequence = letters[:2000] + "N" * 30 + letters[2000:].lower()
        text = f">empty\n>one a note\n{sequence}\n".encode()
        options = {**self.options, "window": 2000}
        with registry.installed().including(self.codec):
            archives = [
                dnacodecs.compress(text, codec=self.codec.name, options=options, threads=threads)
                for threads in (1, 3)
            ]
            assert archives[0] == archives[1], "the archive depends on the number of threads"
            assert dnacodecs.decompress(archives[0]) == text
            # With no cache, a codec's own range decoder is always used.
            with dnacodecs.Archive(io.BytesIO(archives[0]), cache_size=0) as archive:
                for start in range(0, len(sequence), 397):
                    found = archive.fetch("one", start, start + 601)
                    assert found == sequence[start : start + 601], f"the region at {start} is wrong"

    def test_survives_damaged_payloads(self) -> None:
        """It may raise, or give the right number of bases. It may not crash or hang."""
        bases, rng = _genome_like(), np.random.default_rng(0)
        payload = self._encode(bases)
        damaged = [b"", payload[:1], payload[: len(payload) // 2], payload + b"\0", b"\xff" * 64]
        for at in [*range(min(len(payload), 12)), *rng.integers(0, len(payload), 20).tolist()]:
            damaged.append(payload[:at] + bytes([payload[at] ^ 1 << at % 8]) + payload[at + 1 :])
        for attempt in damaged:
            count = len(bases)
            with contextlib.suppress(Exception):
                count = len(self.codec().decode(attempt, len(bases)))
            assert count == len(bases), f"a damaged payload gave {count} bases, and no error"
