"""The encoder: find repeats, select segments, write them; and section 5's search over settings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from dnacodecs import Job
from dnacodecs.kernels import U8
from dnacodecs.kernels.matching import Repeats, find_all_repeats
from dnacodecs_plugins.dnapack import _arith2, _dynamic, _format, _greedy
from dnacodecs_plugins.dnapack._code import Transcript, first_guess, fit_code, transcribe
from dnacodecs_plugins.dnapack._costs import new_tracks

_SELECTIONS = {
    "dynamic": _dynamic.select,
    "prefix": _greedy.select_prefixes,
    "profit": _greedy.select_most_profitable,
}
#: A repeat extends both ways from its seed, and may start at any run of this many matches.
_LEAST_FIRST_COPY = 3
#: What the search adds to the usual seed length and approx.
_SEED_STEPS = (0, -2, -1, 1, 3, 10)
_APPROX_STEPS = (0.0, -0.1, -0.05, 0.05)


@dataclass(frozen=True)
class Settings:
    """The codec's options."""

    seed: int
    approx: float
    parse: str
    literals: str
    search: bool


class _Trial(Job):
    """Lets a run be stopped without reporting the same bases twice."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def advance(self, bases: int) -> None:
        self._job.advance(0)


def compress(bases: U8, settings: Settings, job: Job) -> bytes:
    payload = min(_payloads(bases, settings, _Trial(job)), key=len)
    job.advance(len(bases))
    return payload


def _payloads(bases: U8, settings: Settings, job: Job) -> Iterator[bytes]:
    coders = _format.LITERAL_CODERS if settings.literals == "best" else (settings.literals,)
    seeds, estimates = [settings.seed], [settings.approx]
    tries = None if settings.search else 1
    if settings.seed == 0:
        seeds = [_usual_seed(len(bases)) + step for step in _SEED_STEPS[:tries]]
    if settings.approx < 1:
        usual = _usual_approx(bases, job)
        estimates = [usual + step for step in _APPROX_STEPS[:tries]]
    for seed in seeds:
        repeats = find_all_repeats(bases, seed, job)
        for approx in estimates:
            yield _format.write(_parse(bases, repeats, approx, settings.parse, job), coders, job)


def _usual_seed(count: int) -> int:
    """Just long enough that most seeds do not recur by chance."""
    return max(count.bit_length() // 2 + 2, 6)


def _usual_approx(bases: U8, job: Job) -> float:
    """A little under Arith-2's rate, as for CTW. A very low rate comes of repeats, not literals."""
    return max(8 * len(_arith2.encode(bases, job)) / (len(bases) + 1) - 0.05, 1.5)


def _parse(bases: U8, repeats: Repeats, approx: float, parse: str, job: Job) -> Transcript:
    """Costs depend on the code and the code on the segments, so a first parse informs a second."""
    select = _SELECTIONS[parse]
    code = first_guess(len(bases), _LEAST_FIRST_COPY)
    draft = select(new_tracks(bases, repeats, code, approx), job)
    if len(draft.start):
        code = fit_code(transcribe(bases, draft))
        code.least_first_copy = _LEAST_FIRST_COPY
    return transcribe(bases, select(new_tracks(bases, repeats, code, approx), job))
