"""What `dnz` says on the terminal: errors, notices and progress."""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn

_BAR_DELAY = 0.5


class UsageError(Exception):
    """The command line is wrong. The exit status is 2."""


class ClosedPipe(BaseException):
    """Whoever was reading the output has gone, which is nobody's fault."""


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # Each argument makes a formatter, and asking for the terminal's width is a slow import.
        super().__init__(formatter_class=partial(argparse.HelpFormatter, width=80), **settings)

    def format_help(self) -> str:
        self.formatter_class = argparse.RawDescriptionHelpFormatter
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {printable(message)} (see {self.prog} --help)\n")


def printable(text: str) -> str:
    """Names come from files, and must not be able to steer a terminal or add lines.

    URLs lose their passwords and signatures, since what is printed ends up in logs.
    """
    if "://" in text:
        from dnacodecs.files.paths import shown, without_secrets

        for word in sorted(sys.argv, key=len, reverse=True):  # These may hold spaces and quotes.
            text = text.replace(word, shown(word))
        text = without_secrets(text)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(message: str) -> None:
    sys.stderr.write(f"dnz: {printable(message)}\n")  # One write, since threads may say things too.


def expected_errors() -> tuple[type[Exception], ...]:
    """What is reported in one line. Anything else is a bug, and keeps its traceback."""
    from dnacodecs.errors import DnzError

    return DnzError, OSError, MemoryError


def report(error: Exception, subject: str | None = None) -> None:
    if isinstance(error, BrokenPipeError):
        raise ClosedPipe
    problem = str(error) or ("out of memory" if isinstance(error, MemoryError) else repr(error))
    if isinstance(error, OSError) and error.strerror:
        problem = error.strerror + (" (use -f)" if isinstance(error, FileExistsError) else "")
        subject = subject if error.filename is None else os.fsdecode(error.filename)
        if isinstance(error, NotADirectoryError) and subject:
            problem = _misuse_of_collection(subject) or problem
    say(f"{subject}: {problem}" if subject else problem)


def _misuse_of_collection(path: str) -> str | None:
    """Why a path that leads through a collection did not serve."""
    from dnacodecs.decode.contents import is_collection
    from dnacodecs.files.paths import without_suffix

    holder = path
    while holder != os.path.dirname(holder) and not os.path.exists(holder):
        holder = os.path.dirname(holder)
    if not is_collection(holder):
        return None
    if without_suffix(holder) is None:
        return f"the files in {holder} have such paths only if its name ends in .dnz"
    return (
        f"{holder} is a collection, not a folder: its files can be read, "
        "and dnz pack adds to it or copies from it"
    )


def for_each(files: list[str], action: Callable[[str], object]) -> int:
    """Act on every file, whatever becomes of the others, and give the exit status."""
    status = 0
    for file in files:
        try:
            action(file)
        except expected_errors() as error:
            report(error, "stdin" if file == "-" else file)
            status = 1
    return status


def remarks_on(file: str | None, quiet: bool = False) -> contextlib.AbstractContextManager[None]:
    """Print the warnings and notices that this thread's work draws."""
    from dnacodecs.files.notices import MENDED, Remark, listening

    subject = "" if file is None else "stdin: " if file == "-" else f"{file}: "

    mended = set[str]()  # A command may open an archive several times.

    def tell(kind: Remark, message: str) -> None:
        if message.endswith(MENDED):
            if (name := message.removesuffix(MENDED).rpartition(": ")[2]) in mended:
                return
            mended.add(name)
        if not quiet and kind is not Remark.UNUSED:
            say(subject + "warning: " * (kind is Remark.WARNING) + message)

    return listening(tell)


def take_warnings() -> None:
    """Give the warnings about inputs that other threads draw to this thread's listener."""
    import contextvars
    import warnings

    from dnacodecs.errors import InputWarning
    from dnacodecs.files.notices import Remark, remark

    context, show = contextvars.copy_context(), warnings.showwarning

    def show_warning(message: Warning | str, *place: Any) -> None:
        if isinstance(message, InputWarning):
            context.copy().run(remark, Remark.WARNING, str(message))
        else:
            show(message, *place)

    warnings.showwarning = show_warning  # type: ignore[assignment]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def announce_compiling(verbose: bool = False) -> None:
    """On a terminal, or if asked, say why the first run is slow."""
    from dnacodecs.jit.native import compile_listeners

    def announce() -> None:
        compile_listeners.clear()
        say("compiling for this CPU; this happens once")

    if verbose or sys.stderr.isatty():
        compile_listeners[:] = [announce]


@contextlib.contextmanager
def progress_bar(
    label: str,
    total: Callable[[], int | None],
    quiet: bool = False,
    detail: Callable[[], str] = str,
) -> Iterator[Callable[[int], None] | None]:
    """A callback for bytes done. Work that turns out to be long gets a bar, on a terminal."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    bar: Any = None
    done, start = 0, time.monotonic()

    def advance(size: int) -> None:
        nonlocal bar, done
        if bar is None and time.monotonic() - start > _BAR_DELAY:
            from tqdm import tqdm

            bar = tqdm(
                desc=printable(label),
                total=total(),
                initial=done,
                unit="B",
                unit_scale=True,
                leave=False,
                postfix=detail(),
            )
        done += size
        if bar is not None:
            bar.set_postfix_str(detail(), refresh=False)
            bar.update(size)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()
