"""The conformance suites for codecs and for models. In a file that pytest collects:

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
from dnacodecs.codecs.contract import Algorithm, Codec, StreamContext, StreamModel
from dnacodecs.kernels import I64, U8

__all__ = ["CodecConformance", "ModelConformance"]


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


def _check_declaration(plugin: type[Algorithm], role: type[Algorithm]) -> None:
    registry.check_declaration(plugin, role)
    assert (plugin.__doc__ or "").strip(), "the docstring is the summary in `dnz codecs`"
    for option in plugin.options().values():
        assert option._checked(option.default) == option.default


def _damaged(payload: bytes) -> Iterator[bytes]:
    yield from (b"", payload[:1], payload[: len(payload) // 2], payload + b"\0", b"\xff" * 64)
    places = np.random.default_rng(0).integers(0, len(payload), 20).tolist() if payload else []
    for at in [*range(min(len(payload), 12)), *places]:
        yield payload[:at] + bytes([payload[at] ^ 1 << at % 8]) + payload[at + 1 :]


class CodecConformance:
    """Checks `codec`, encoding with `options`. The codec need not be installed."""

    codec: ClassVar[type[Codec]]
    options: ClassVar[Mapping[str, object]] = {}

    def _encode(self, bases: U8) -> bytes:
        return self.codec(**self.options).encode(bases)

    def test_declaration(self) -> None:
        _check_declaration(self.codec, Codec)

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
        bases = _genome_like()
        for attempt in _damaged(self._encode(bases)):
            count = len(bases)
            with contextlib.suppress(Exception):
                count = len(self.codec().decode(attempt, len(bases)))
            assert count == len(bases), f"a damaged payload gave {count} bases, and no error"


_Sample = tuple[str, U8, StreamContext]


def _drawn(alphabet: bytes, count: int) -> U8:
    return np.random.default_rng(count).choice(np.frombuffer(alphabet, np.uint8), count)


def _names(count: int, mate: int = 1) -> U8:
    lines = (b"run7.%d tile:%d/%d\n" % (read, read * read % 977, mate) for read in range(count))
    return np.frombuffer(b"".join(lines), np.uint8)


def _context(lengths: I64, kind: str) -> StreamContext:
    letters = _drawn(b"ACGTACGTNa", int(lengths.sum()))
    residues = (lambda start, stop: letters[start:stop].copy()) if kind == "qualities" else None
    return StreamContext(lengths.copy, residues)


def _streams(kind: str) -> Iterator[_Sample]:
    """Simulated streams of a kind, with the most usual one last."""
    lengths = np.resize(np.array([100, 0, 1, 151, 37]), 200)
    if kind == "names":
        for odd in (b"\n", b"a\n", b"\n\n007 -1\n", bytes(range(11, 256)) + b"\n"):
            context = _context(lengths[: odd.count(b"\n")], kind)
            yield f"the names {odd[:9]!r}", np.frombuffer(odd, np.uint8), context
        context = _context(lengths, kind)
        yield "second mates", _names(200, 2), context._replace(mate_names=_names(200).copy)
        yield "names of reads", _names(200), context
        return
    alphabets = {"one value": b"I", "any bytes": bytes(range(256)), "letters": b"FFFFFF:,AC-"}
    for label, alphabet in alphabets.items():
        for these in (np.array([1]), np.array([0, 2, 0]), np.array([5000]), lengths):
            context = _context(these[: 0 if kind == "text" else None], kind)
            yield f"{label}, {these.sum()} of them", _drawn(alphabet, these.sum()), context
    if kind == "residues":
        rows = np.tile(_drawn(b"MKVLA-", 64), 50)
        yield "an alignment", rows, _context(np.array([0] + [64] * 50), kind)._replace(row_width=64)


def _file_for(kind: str) -> bytes:
    names = _names(200).tobytes().splitlines()
    if kind == "text":
        return b"\n".join(names)
    if kind == "residues":
        rows = _drawn(b"MKVLEQ-", 200 * 90).reshape(200, 90)
        return b"".join(b">%b\n%b\n" % pair for pair in zip(names, map(bytes, rows), strict=True))
    return b"".join(
        b"@%b\n%b\n+\n%b\n" % (name, bytes(_drawn(b"ACGTN", n)), bytes(_drawn(b"FFF:,#", n)))
        for n, name in enumerate(names)
    )


class ModelConformance:
    """Checks `model` on each of its kinds, encoding with `options`. It need not be installed."""

    model: ClassVar[type[StreamModel]]
    options: ClassVar[Mapping[str, object]] = {}

    def _encoded(self) -> Iterator[tuple[_Sample, U8]]:
        """Each sample that it does not decline, with its payload."""
        for kind in self.model.kinds:
            for label, data, context in _streams(kind):
                given = data.copy()
                payload = self.model(**self.options).encode(given, context)
                assert np.array_equal(given, data), f"{label}: encoding changed its input"
                if payload is not None:
                    assert isinstance(payload, bytes), f"{label}: the payload is not bytes"
                    sample = f"{kind}, {label}", data, context._replace(row_width=0)
                    yield sample, np.frombuffer(payload, np.uint8)

    def test_declaration(self) -> None:
        _check_declaration(self.model, StreamModel)

    def test_round_trips_with_a_default_decoder(self) -> None:
        encoded = list(self._encoded())
        assert encoded, "it declined every sample"
        for (label, data, context), payload in encoded:
            decoded = self.model().decode(payload, len(data), context)
            assert bytes(decoded) == data.tobytes(), f"{label}: other bytes came back"
            for at in (0, len(data) // 2, len(data) - 1):
                size, part = self.model().decode_part(payload, len(data), context, at)
                wanted = data[at - at % size :][:size].tobytes()
                assert bytes(part) == wanted, f"{label}: the part that holds {at} is wrong"

    def test_keeps_no_state_between_streams(self) -> None:
        model = self.model(**self.options)
        for kind in self.model.kinds:
            for label, data, context in _streams(kind):
                fresh = self.model(**self.options).encode(data.copy(), context)
                assert model.encode(data.copy(), context) == fresh, f"{label}: another payload"

    def test_archives_and_regions(self) -> None:
        for kind in self.model.kinds:
            text, models = _file_for(kind), {kind: self.model.name}
            options = {f"{kind}.{key}": value for key, value in self.options.items()}
            options["window"] = 8000
            with registry.installed_models().including(self.model):
                archives = [
                    dnacodecs.compress(text, options=options, threads=threads, models=models)
                    for threads in (1, 3)
                ]
                assert archives[0] == archives[1], "the archive depends on the number of threads"
                assert dnacodecs.decompress(archives[0]) == text
                if kind in ("names", "qualities"):
                    with dnacodecs.Archive(io.BytesIO(archives[0])) as archive:
                        found = archive.fetch_qualities("run7.199", 50, 150)
                    assert found.encode() == text[-150:-50], "a region of qualities is wrong"

    def test_survives_damaged_payloads(self) -> None:
        """It may raise, or give the right number of bytes. It may not crash or hang."""
        last_of_kinds = {item[0][0].partition(",")[0]: item for item in self._encoded()}
        for (label, data, context), payload in last_of_kinds.values():
            for attempt in _damaged(payload.tobytes()):
                size = len(data)
                with contextlib.suppress(Exception):
                    size = len(self.model().decode(np.frombuffer(attempt, np.uint8), size, context))
                assert size == len(data), f"{label}: damage gave {size} bytes, and no error"
