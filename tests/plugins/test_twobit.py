"""Level 1 codes only the frames of a full window that are worth it."""

import numpy as np
import pytest

import dnacodecs
from dnacodecs.testing import CodecConformance
from dnacodecs_plugins.twobit import TwoBit, TwoBit1
from reference_decoder import codecs
from reference_decoder.fields import Rejected


class TestWithPlainFrames(CodecConformance):
    codec = TwoBit
    options = {"window": 1000, "frame": 64}  # noqa: RUF012


def patchy(count, is_skewed):
    """Stretches of 512 bases, some of them mostly A and T."""
    rng = np.random.default_rng(count)
    skewed = rng.choice(4, count, p=[0.45, 0.05, 0.05, 0.45])
    chosen = np.resize(is_skewed, -(-count // 512)).repeat(512)[:count]
    return np.where(chosen, skewed, rng.integers(0, 4, count)).astype(np.uint8)


@pytest.mark.parametrize("count", [40_960, 40_961, 41_003, 41_471, 41_985])
@pytest.mark.parametrize("is_skewed", [[1, 0], [0, 1], [0, 0, 1, 1, 1]])
def test_frames_of_both_kinds(count, is_skewed):
    bases, codec = patchy(count, is_skewed), TwoBit(window=count, frame=512)
    payload = codec.encode(bases)
    assert payload[0] == 128 + 9 and len(payload) < 0.95 * count / 4
    assert np.array_equal(codec.decode(payload, count), bases)
    assert codecs.twobit2(payload, count) == bases.tobytes()


def test_a_window_that_is_not_full_is_coded_as_in_version_1():
    bases = patchy(30_000, [1, 0])
    assert TwoBit().encode(bases) == TwoBit1().encode(bases) == TwoBit1(window=30_000).encode(bases)
    assert dnacodecs.get_codec("twobit", 1) is TwoBit1


def test_forged_lists_of_frames():
    count = 512 * 12
    payload = TwoBit(window=count, frame=512).encode(patchy(count, [1, 0]))
    for forged in (
        payload[:2],
        payload[:700],
        b"\x80" + payload[1:],
        b"\xff" + payload[1:],
        payload[:1] + bytes(2) + payload[3:],
        payload[:2] + bytes([payload[2] | 0x10]) + payload[3:],
        payload[:3] + b"\x0a" + payload[4:],
    ):
        with pytest.raises(dnacodecs.CorruptError):
            TwoBit().decode(forged, count)
        with pytest.raises(Rejected):
            codecs.twobit2(forged, count)
    with pytest.raises(dnacodecs.CorruptError):
        TwoBit1().decode(payload, count)
