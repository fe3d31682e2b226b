"""A compressed input as its text and a recipe, from which its very bytes are made again."""

from __future__ import annotations

import contextlib
import enum
import hashlib
import io
import os
from collections.abc import Callable, Iterable, Iterator
from typing import IO, TYPE_CHECKING, Any

from dnacodecs.container import recipes
from dnacodecs.container.recipes import Recipe
from dnacodecs.errors import CorruptError, DnzError
from dnacodecs.files import paths
from dnacodecs.files.compressed import unwrapped
from dnacodecs.files.inputs import open_input
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.members import holds_more_text, wrapper_ahead
from dnacodecs.files.notices import Remark, listening, remark
from dnacodecs.kernels import zstd
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.threads.spool import Kept, Spool

#: What htslib and its kin keep beside a BGZF file, with offsets into its very bytes.
_INDEX_SUFFIXES = (".tbi", ".csi", ".gzi", ".bai", ".gbi", ".px2")
#: BAM, BCF and two of those indexes are BGZF whatever their names, and of no use inflated.
_BINARY_MAGIC = (b"BAM\1", b"BCF\2", b"TBI\1", b"CSI\1")
_SEQUENCE_MARKS = (b">", b"@", b"LOCUS ", b"ID   ")
_GZIP = ("gzip", "BGZF")
#: It takes this much of bzip2 to see the first byte, and this much of gzip to judge a recipe.
_BZIP2_BLOCK, _SAMPLE = 1 << 20, 1 << 22
#: A recipe may lose so many bytes, or this share of the sample, for the sake of serving the text.
_BEARABLE_LOSS, _BEARABLE_SHARE = 256, 100


class Form(enum.Enum):
    """How an input is stored."""

    AS_IT_IS = enum.auto()
    TEXT = enum.auto()
    TEXT_AND_RECIPE = enum.auto()


def has_index(path: str, exists: Callable[[str], bool] = os.path.isfile) -> bool:
    return bool(path) and any(exists(path + suffix) for suffix in _INDEX_SUFFIXES)


def front_of(file: Lookahead, size: int = 16) -> bytes:
    """The start of a file's text, which may be compressed. Nothing is taken."""
    kind = wrapper_ahead(file)
    if not kind:
        return bytes(file.peek(size))
    sample = io.BytesIO(file.peek(_BZIP2_BLOCK if kind not in _GZIP else 1 << 16))
    with contextlib.suppress(DnzError), listening(lambda *said: None):
        return unwrapped(sample).read(size)
    return b""


def form_of(file: Lookahead, name: str, is_exact: bool, keeps_name: bool = False) -> Form:
    """`is_exact` says that the bytes are needed again, and `keeps_name` that the name is kept."""
    kind = wrapper_ahead(file)
    if not kind or (paths.has_wrapper_suffix(name) and not is_exact):
        return Form.TEXT if kind else Form.AS_IT_IS
    front = front_of(file)
    is_sequence = front.startswith(_SEQUENCE_MARKS)
    if front.startswith(_BINARY_MAGIC) or (keeps_name and not is_sequence):
        return Form.AS_IT_IS
    if not is_exact:
        return Form.TEXT
    if kind in _GZIP and (is_sequence or _recipe_pays(file)):
        return Form.TEXT_AND_RECIPE
    problem = "its recipe would cost more than it saves" if kind in _GZIP else f"it is {kind}"
    remark(Remark.NOTICE, f"it is stored as it is, since {problem}: --text stores only its text")
    return Form.AS_IT_IS


def choose_form(
    file: Lookahead, source: paths.Place, archive: paths.Place | None, exact: bool | None
) -> Form:
    """For a file that gets an archive of its own, by default one that is named after it."""
    if not wrapper_ahead(file):
        return Form.AS_IT_IS
    path = paths.path_of(source) or ""
    name = paths.bare_name(path)
    stored = (
        name
        if archive is None
        else paths.without_suffix(paths.bare_name(paths.path_of(archive) or ""))
    )
    is_exact = has_index(path) if exact is None else exact
    return form_of(file, name, is_exact, name == stored and not paths.has_wrapper_suffix(name))


def keeps_suffix(path: str, exact: bool | None, storage_options: Any) -> bool:
    """Whether a compressed file would be stored as it is, and so under its full name."""
    if not paths.has_wrapper_suffix(path) or not (has_index(path) if exact is None else exact):
        return False
    if not (paths.is_url(path) or paths.regular_status(path)):  # A pipe can be read only once.
        return not paths.has_gzip_suffix(path)
    with open_input(path, storage_options) as opened, listening(lambda *said: None):
        file = Lookahead(opened)
        return choose_form(file, path, None, True) is Form.AS_IT_IS


def _recipe_pays(file: Lookahead) -> bool:
    from dnacodecs.deflate import split

    with contextlib.suppress(CorruptError):  # It is reported when the file is read.
        first = next(split(io.BytesIO(file.peek(_SAMPLE)).read, _Done, 1))
        loss = -first.saving(len(zstd.compress(first.text, 6)))
        return loss <= max(_BEARABLE_LOSS, first.size // _BEARABLE_SHARE)
    return True


class _Done:
    """A task for a thread of the pool, which must not wait for another."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        value = function(*arguments)
        self.result = lambda: value


class NewRecipe:
    """A recipe as it is made or copied. It waits in a spool for the end of its member."""

    def __init__(self, spool: Spool) -> None:
        self._spool, self._parts, self.size = spool, list["Kept[bytes]"](), 0

    def add(self, data: bytes) -> None:
        self._parts.append(self._spool.keep(data, len(data)))
        self.size += len(data)

    def stored(self) -> Iterator[bytes]:
        return (part.get() for part in self._parts)

    def text_of(self, file: IO[bytes], run: Run | None) -> Iterator[memoryview]:
        """The text of a gzip file. Once all of it has been taken, the recipe is whole."""
        from dnacodecs.deflate import split

        hashed, size, trailing, ahead = hashlib.sha256(), 0, 0, Lookahead(file)
        last = [b"", b""]

        def read(count: int) -> bytes:
            hashed.update(data := bytes(ahead.take(count)))
            last[:] = (last[1], data) if data else last
            return data

        for segment in split(read, *((run.submit, run.threads + 1) if run else (_Done, 1))):
            self.add(recipes.framed(segment.recipe))
            size, trailing = size + segment.size, trailing + segment.trailing
            yield segment.text
        if trailing and holds_more_text(b"".join(last)[-trailing:]):
            raise CorruptError(
                f"other text follows the last gzip member, from byte {size - trailing}: were two "
                "files joined? --raw stores all of it"
            )
        self.add(recipes.ending(size, hashed.digest()))


def rebuilt(recipe: Recipe, texts: Iterable[Any], run: Run) -> Iterator[bytes]:
    """The bytes of the file that had this text. If they are not, the end of them is an error."""
    from dnacodecs.deflate import rebuild

    pieces, held = (memoryview(text) for text in texts if len(text)), memoryview(b"")

    def read(count: int) -> memoryview:
        nonlocal held
        held = held or next(pieces, held)
        text, held = held[:count], held[count:]
        return text

    (size, digest), hashed = recipe.original(), hashlib.sha256()
    for data in rebuild(recipe.segments(), read, run.submit, run.threads + 1):
        if (size := size - len(data)) < 0:
            break
        hashed.update(data)
        yield data
    if size or read(1) or hashed.digest() != digest:
        raise CorruptError("a recipe does not give back its compressed file: --text gives the text")
