"""Finding approximate repeats on both strands (docs/kernels.md).

`seeds`, `diagonals` and `extension` are the parts, which the built-in codecs tune to their formats.
`matcher` offers them to other kernels, and `greedy` and `exhaustive` are whole searches.
"""

from dnacodecs.kernels.matching.exhaustive import find_all_repeats
from dnacodecs.kernels.matching.matcher import (
    Matcher,
    extend,
    find_repeats,
    new_matcher,
    recall,
    remember,
    sample,
)
from dnacodecs.kernels.matching.repeats import Repeats, copied_base, covered, source_of
from dnacodecs.kernels.matching.seeds import position_of

__all__ = [
    "Matcher",
    "Repeats",
    "copied_base",
    "covered",
    "extend",
    "find_all_repeats",
    "find_repeats",
    "new_matcher",
    "position_of",
    "recall",
    "remember",
    "sample",
    "source_of",
]
