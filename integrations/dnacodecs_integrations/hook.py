"""The start-up hook, which imports dnacodecs in every Python process of an environment."""

from __future__ import annotations

import contextlib
import os
import site
import sys
import sysconfig
from pathlib import Path

_MODULE = "_dnacodecs_hook"
# In the order in which they are written: a start-up file must never name a missing module.
_FILES = {
    f"{_MODULE}.py": '''"""Written by `dnz hook install`, and removed by `dnz hook uninstall`."""


def start():
    try:
        import dnacodecs  # This switches on the adapters.
    except ImportError:  # It was uninstalled, which must not disturb other programs.
        pass
''',
    # It sorts late, so that the paths of editable installs are there before it.
    "zz-dnacodecs-hook.pth": f"import {_MODULE}; {_MODULE}.start()\n",
    # From Python 3.15 this takes the place of the .pth file's import line.
    "zz-dnacodecs-hook.start": f"{_MODULE}:start\n",
}


def folder() -> Path:
    """The environment's site-packages, or the user's if that is where this package is."""
    user = Path(site.getusersitepackages())
    if site.ENABLE_USER_SITE and Path(__file__).is_relative_to(user):
        return user
    return Path(sysconfig.get_path("purelib"))


def is_installed() -> bool:
    return all((folder() / name).is_file() for name in _FILES)


def install() -> None:
    for name, text in _FILES.items():
        # Another program may start at any moment, and must not see half a file.
        staged = folder() / f".{name}.{os.getpid()}.part"
        try:
            staged.write_text(text, encoding="ascii")
            staged.replace(folder() / name)
        except OSError as error:
            with contextlib.suppress(OSError):
                staged.unlink()
            raise OSError(error.errno, error.strerror, str(folder())) from None


def uninstall() -> None:
    for name in reversed(_FILES):
        (folder() / name).unlink(missing_ok=True)
    for compiled in folder().glob(f"__pycache__/{_MODULE}.{sys.implementation.cache_tag}*.pyc"):
        compiled.unlink(missing_ok=True)
