"""`dnz`: parses the command line, calls the library, and maps errors to exit statuses.

Each subcommand is a module with a docstring, `add_arguments(parser)` and `run(arguments)`, which
gives the exit status. It imports the library inside `run`, so that `--help` is quick.
"""

from __future__ import annotations

import argparse
import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from types import FrameType, ModuleType

from dnacodecs.cli import messages

SUBCOMMANDS = {
    "pack": "put many files in one archive, each stored by what is new in it",
    "unpack": "write the files of such a collection",
    "repack": "write an archive anew: less some files, with other names, or at another level",
    "faidx": "print regions, or write a .fai index, as samtools faidx does",
    "info": "describe archives",
    "run": "run any program on the plain text of its .dnz arguments",
    "mount": "show archives as plain files, through FUSE",
    "repair": "mend a damaged archive, from its parity or from other copies",
    "recover": "save what is intact in a damaged archive",
    "profile": "write the model's bits per base along each record",
    "bench": "compare codecs and levels on your own files",
    "codecs": "list the codecs and their options",
    "hook": "let Python programs read .dnz without importing dnacodecs",
    "warmup": "compile the kernels now",
    "completion": "print a shell completion script",
}
_BLAS_THREADS = "OPENBLAS_NUM_THREADS"


def command(name: str | None) -> tuple[ModuleType, argparse.ArgumentParser]:
    """A subcommand's module and parser. None is the main job."""
    module = import_module(f"dnacodecs.cli.{name or 'convert'}")
    parser = messages.Parser(
        prog=f"dnz {name}" if name else "dnz",
        description=module.__doc__,
        allow_abbrev=False,  # A new option would break a script that used a prefix of an old one.
    )
    if name is None:
        listing = (f"  {name:<12}{summary}" for name, summary in SUBCOMMANDS.items())
        parser.epilog = "\n".join(
            ["subcommands (dnz NAME --help; a file of that name is ./NAME):", *listing]
        )
    module.add_arguments(parser)
    return module, parser


def _exit_on_signal(number: int, frame: FrameType | None) -> None:
    raise SystemExit(128 + number)  # Unwinding removes the temporary files.


def _import_numpy_quickly() -> None:
    """Nothing here needs BLAS, whose threads spin on our cores as they start."""
    given = os.environ.get(_BLAS_THREADS)
    os.environ[_BLAS_THREADS] = given or "1"
    gc.disable()
    try:
        import_module("numpy")
    finally:
        gc.freeze()
        gc.enable()
        if given is None:  # Programs that `dnz run` starts keep their own default.
            del os.environ[_BLAS_THREADS]


def _run(words: list[str], owns_process: bool) -> int:
    name = words.pop(0) if words and words[0] in SUBCOMMANDS else None
    module, parser = command(name)
    # Options may follow files, as with gzip. A command to run must keep its own.
    mixes = name != "run" and "--" not in words
    arguments = parser.parse_intermixed_args(words) if mixes else parser.parse_args(words)
    if owns_process:
        _import_numpy_quickly()
    try:
        with messages.remarks_on(None, getattr(arguments, "quiet", False)):
            if owns_process:
                messages.take_warnings()
            status = module.run(arguments)
        sys.stdout.flush()
    except messages.UsageError as error:
        parser.error(str(error))
    except messages.expected_errors() as error:
        messages.report(error)
        return 1
    return status


def main(words: Sequence[str] | None = None) -> int:
    """Run `dnz` and give its exit status."""
    if words is None:
        atexit.register(gc.freeze)  # Spares the exit a collection of everything.
        for name in ("SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) == signal.SIG_DFL:  # nohup ignores SIGHUP.
                signal.signal(number, _exit_on_signal)
    try:
        return _run(list(sys.argv[1:] if words is None else words), words is None)
    except KeyboardInterrupt:
        if words is None:  # A shell's loop stops only if the process dies of the signal.
            sys.excepthook = lambda *error: None
            raise
        return 128 + signal.SIGINT
    except messages.ClosedPipe:
        # Python flushes stdout again as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
