"""Says in one line why a kernel does not compile, where Numba would say it in a hundred."""

from __future__ import annotations

import inspect
import linecache
import re
from collections.abc import Callable
from importlib import metadata
from typing import Any

#: The releases of Numba that were tried, as in pyproject.toml.
TRIED_NUMBA = (0, 62), (0, 69)
#: Each step that has failed to compile, with its own error. Its callers get only that error's text.
FAILURES: dict[Callable[..., Any], Exception] = {}

#: Numba's words, and ours.
_REASONS = {
    r"NRT required but not enabled|Only accept returning of array": (
        "a kernel cannot allocate: take a buffer from the caller, or use stack_buffer"
    ),
    r"Untyped global name '(\w+)'.*<class 'function'>": r"\1 is not declared with @step",
    r"Untyped global name '(\w+)'.*Kernel'>": r"\1 is a @kernel, which only Python can call",
    r"Untyped global name '(\w+)'": r"\1 is not a number, an array, a step or a Struct",
    r"Invalid use of getiter with parameters \(buffer": "a buffer has no iteration: index it",
    r"Cannot unify (.*?) and (.*?) for '(\w+)": r"\3 is given two types, \1 and \2",
    r"Cannot cast (.*?) to (.*?):": r"\1 is given where \2 is needed",
    r"No conversion from (.*?) to int64 for '\$": r"a kernel returns an int or a bool, not \1",
    r">>> (\w+)\((.*)\)": r"\1 cannot take (\2)",
}


def explain(kernel: Callable[..., Any], error: Exception) -> str:
    """The line at fault, in the kernel or in a step that it calls, and what is wrong with it."""
    culprit, seen = kernel, {kernel}
    text = _plain(FAILURES.get(kernel, error))
    while (callee := _failed_callee(text)) and callee not in seen:
        culprit, text = callee, _plain(FAILURES[callee])
        seen.add(callee)
    path, line = culprit.__code__.co_filename, _line_of(culprit, FAILURES.get(culprit, error), text)
    place = f"{path}, line {line}, in {culprit.__name__}"
    if source := linecache.getline(path, line).strip():
        place += f": `{source}`"
    version, (oldest, untried) = _numba_version(), TRIED_NUMBA
    is_tried = oldest <= tuple(map(int, re.findall(r"\d+", version)[:2])) < untried
    hint = "" if is_tried else f". Numba {version} may be the cause: {_remedy()}"
    return f"kernel {kernel.__name__} does not compile: {place}: {_reason(text)}{hint}"


def blame_numba(kernel: Callable[..., Any], error: Exception) -> str:
    """For when not even a kernel that is known to be right compiles."""
    cause = f"{type(error).__name__}: {_first_line(_plain(error))}"
    return (
        f"Numba {_numba_version()} cannot compile {kernel.__name__}, or any kernel ({cause}). "
        f"It is broken, or its private interface has changed: {_remedy()}. No data is at fault"
    )


def _remedy() -> str:
    oldest, untried = (".".join(map(str, version)) for version in TRIED_NUMBA)
    return f"install 'numba>={oldest},<{untried}', or a newer dnacodecs"


def _numba_version() -> str:
    try:
        return metadata.version("numba")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _plain(error: Exception) -> str:
    """Without colours, the line that names Numba's pipeline, or its way of writing constants."""
    text = re.sub(r"\x1b\[[\d;]*m|Failed in nopython mode pipeline.*", "", str(error))
    return re.sub(r"Literal\[(\w+)\]\(.*?\)", r"\1", text).strip()


def _first_line(text: str) -> str:
    return text.partition("\n")[0]


def _failed_callee(text: str) -> Callable[..., Any] | None:
    return next((step for step in FAILURES if repr(step) in _first_line(text)), None)


def _line_of(function: Callable[..., Any], error: Exception, text: str) -> int:
    code = function.__code__
    place = getattr(error, "loc", None)
    if getattr(place, "filename", None) == code.co_filename and place.line:  # type: ignore[union-attr]
        return place.line  # type: ignore[union-attr]
    if found := re.search(re.escape(code.co_filename) + r" \((\d+)\)", text):
        return int(found[1])
    if found := re.match(r"NameError: name '(\w+)'", text):  # Numba gives this one no place.
        import dis

        uses = (use for use in dis.get_instructions(function) if use.argval == found[1])
        return next((use.positions.lineno or 0 for use in uses if use.positions), 0)
    try:
        lines, first = inspect.getsourcelines(function)
    except OSError:
        return code.co_firstlineno
    return first + next((at for at, line in enumerate(lines) if "def " in line), 0)


def _reason(text: str) -> str:
    for theirs, ours in _REASONS.items():
        if found := re.search(theirs, text):
            return found.expand(ours)
    return _first_line(text).partition(". Raised from")[0]
