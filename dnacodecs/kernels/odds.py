"""Log-odds to probabilities and back, in integers. A logit is in 64ths, or nearly."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import U16, step

LOGIT_LIMIT = 768


def _logistic_curve() -> U16:
    """From integers alone, since `exp` may round differently from one machine to the next."""
    odds = [127 << 25]
    while len(odds) < LOGIT_LIMIT:
        odds.append(odds[-1] * 63 // 64)
    upper = np.array([(1 << 48) // ((1 << 32) + against) for against in odds])
    return np.concatenate((65536 - upper[::-1], upper)).astype(np.uint16)


CURVE = _logistic_curve()


@step
def probability(logit: int) -> int:
    """Out of 65536."""
    return CURVE[min(max(logit, -LOGIT_LIMIT), LOGIT_LIMIT - 1) + LOGIT_LIMIT]


_LOGITS = (np.searchsorted(CURVE, 16 * np.arange(4096) + 8) - LOGIT_LIMIT).astype(np.int16)


@step
def logit_of(one: int) -> int:
    """The inverse of `probability`, for 0 to 65535."""
    return _LOGITS[one >> 4]
