"""`dnz -dcf`: the text of a file, be it an archive, otherwise compressed, or plain."""

from __future__ import annotations

from collections.abc import Mapping
from typing import IO, Any

from dnacodecs.api.guard import Guard
from dnacodecs.api.whole import decompress_file
from dnacodecs.container import foreign
from dnacodecs.container.chunks import is_meant_as_archive
from dnacodecs.errors import LimitError
from dnacodecs.files import paths
from dnacodecs.files.compressed import unwrapped
from dnacodecs.files.inputs import open_input
from dnacodecs.files.local import Output
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.threads.run import Progress

_COPY_SIZE = 1 << 20


def decompress_or_pass(
    src: paths.Place,
    dst: IO[bytes],
    *,
    max_size: int | None,
    progress: Progress,
    storage_options: Mapping[str, Any] | None,
    **settings: Any,
) -> None:
    """The other settings are those of `decompress_file`."""
    Guard([src], settings["reference"], storage_options).check_outputs([dst])
    settings |= {"max_size": max_size, "storage_options": storage_options}
    if paths.split_inside(src)[1] is not None:
        decompress_file(src, dst, progress=progress, **settings)
        return
    with open_input(src, storage_options) as file:
        source: Any = Lookahead(file)
        if is_meant_as_archive(bytes(source.peek(foreign.FRONT_SIZE)), paths.path_of(src) or ""):
            source.name = paths.path_of(src)  # A reference may lie beside it.
            decompress_file(
                src if paths.regular_status(src) and source.name else source,
                dst,
                progress=progress,
                **settings,
            )
            return
        done = 0
        with unwrapped(source) as content, Output(dst) as output:
            while text := content.read(_COPY_SIZE):
                done += len(text)
                if max_size is not None and done > max_size:
                    raise LimitError(f"it holds {done} bytes or more, and the cap is {max_size}")
                output.write(text)
                progress(len(text))
