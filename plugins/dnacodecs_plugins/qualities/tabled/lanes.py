"""What the two directions of the tabled model's rANS coder share.

A part is cut into 32 equal stretches, one for each lane of a vector. The lanes take a value each in
turn, and share one stream of words.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import Struct

LANES = 32
#: Lanes are worked on this many at a time.
BANK = 8
#: A lane's length is a multiple of this, since it reads and writes bytes a word at a time.
GROUP = 4
TURNS = GROUP * LANES
SLOT_BITS = 11
SLOTS = 1 << SLOT_BITS
#: Values are under this, as printable characters are.
VALUE_LIMIT = 128
STATE_WORDS = 2 * LANES
LEAST_STATE = 1 << 16
#: Each set of a bank's lanes, as a row of ones and zeros.
LANE_SETS = np.arange(1 << BANK)[:, None] >> np.arange(BANK) & 1


class Keying(Struct):
    """How a key is made of a setting, a previous value and a trend."""

    first_settings: int
    trends: int
    inertia: int
    lowest: int
    #: How many classes the previous value has. To the decoder each value is a class.
    classes: int
