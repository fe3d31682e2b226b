"""Opens a path, URL or file object for writing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dnacodecs.files.local import AppendCheck, Output, open_local
from dnacodecs.files.paths import Place, is_url, path_of


def open_output(
    place: Place,
    overwrite: bool = True,
    storage_options: Mapping[str, Any] | None = None,
    *,
    like: Place | None = None,
    append: AppendCheck | None = None,
    replace_link: bool = False,
) -> Output:
    """`like` is a path whose owner, mode and time the output takes.

    A symbolic link is written through, as by `open`, unless `replace_link` is set.
    """
    path = path_of(place)
    if path is None:
        return Output(place)  # type: ignore[arg-type]
    if is_url(path):
        from dnacodecs.files import remote

        return remote.open_output(path, overwrite, storage_options, append)
    return open_local(path, overwrite, like, append, replace_link)
