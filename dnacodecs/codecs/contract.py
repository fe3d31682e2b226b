"""The contracts of codecs and models: what an algorithm provides, and what the core offers it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar, overload

from dnacodecs.errors import OptionError

if TYPE_CHECKING:
    from dnacodecs.kernels import I64, U8

Value = TypeVar("Value", bool, int, float, str)
Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_WINDOW = 1 << 30
NAME_PATTERN = r"[a-z0-9][a-z0-9._-]{0,63}"
MODEL_KINDS = ("names", "qualities", "residues", "text")
_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}
_MULTIPLES = {"k": 1 << 10, "m": 1 << 20, "g": 1 << 30}


class Option(Generic[Value]):
    """A codec's or model's setting, declared once as a class attribute and read as `self.name`.

    Its type is that of its default. Integers given as text may end in K, M or G (powers of 1024).
    """

    def __init__(
        self,
        default: Value,
        help: str,
        *,
        low: Value | None = None,
        high: Value | None = None,
        choices: Iterable[Value] = (),
    ) -> None:
        self.default: Value = default
        self.help = help
        self.low: Value | None = low
        self.high: Value | None = high
        self.choices: tuple[Value, ...] = tuple(choices)

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, instance: None, owner: type) -> Option[Value]: ...
    @overload
    def __get__(self, instance: object, owner: type) -> Value: ...
    def __get__(self, instance: object, owner: type) -> Any:
        return self if instance is None else self.default

    def _accepted(self) -> str:
        """The values that it takes, in words."""
        if self.choices:
            return "one of " + ", ".join(map(str, self.choices))
        kinds = {bool: "true or false", int: "an integer", float: "a number", str: "text"}
        low = "" if self.low is None else f" from {self.low}"
        high = "" if self.high is None else f" up to {self.high}"
        return kinds[type(self.default)] + low + high

    def _checked(self, given: object) -> Value:
        try:
            value = _as_type(type(self.default), given)
        except (ValueError, KeyError, TypeError):
            value = None
        if (
            value is None
            or (self.choices and value not in self.choices)
            or (self.low is not None and not value >= self.low)
            or (self.high is not None and not value <= self.high)
        ):
            raise OptionError(f"option {self._name} must be {self._accepted()}, not {given!r}")
        return value  # type: ignore[no-any-return]


def _as_type(kind: type, given: Any) -> Any:
    if isinstance(given, str):
        if kind is bool:
            return _TRUTH[given.lower()]
        if kind is int and given[-1:].lower() in _MULTIPLES:
            return int(given[:-1]) * _MULTIPLES[given[-1].lower()]
        return kind(given)
    if isinstance(given, bool) != (kind is bool) or kind is str:
        return None
    return range(given).stop if kind is int else kind(given)  # range takes only true integers.


def window_option(default: int, high: int = MAX_WINDOW) -> Option[int]:
    """The `window` option, for a codec that wants another default or a lower ceiling."""
    return Option(default, "most bases that the codec sees at once", low=1, high=high)


class Job:
    """What a codec may ask of the run that it is part of. This base runs all in one thread."""

    #: The most threads that `map` uses. The payload must not depend on it.
    threads: int = 1

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Apply a function to every item, on the run's threads, and give the results in order."""
        return [function(item) for item in items]

    def advance(self, bases: int) -> None:
        """Report that more bases are done. Raises if the run has been stopped."""


class Payload(Protocol):
    """A stored payload whose bytes are read, and their checksums verified, on demand."""

    #: All of the payload's bytes, valid only where they have been loaded.
    data: U8
    #: `loaded[(origin + i) >> page_bits]` is non-zero once `data[i]` is valid.
    loaded: U8
    origin: int
    page_bits: int

    def load(self, ranges: Iterable[tuple[int, int]]) -> None:
        """Make these (start, stop) ranges of `data` valid. One call costs one round trip."""


class RangeDecoder(Protocol):
    """Decodes parts of one payload. The core calls it from one thread at a time."""

    def read(self, start: int, stop: int) -> tuple[U8, int] | None:
        """Packed bases, valid until the next call, and the position of `start` among them.

        The range is never empty. None asks the core to decode the whole window instead.
        """


class Algorithm:
    """What codecs and models share: a name, a version and options."""

    _noun: ClassVar[str]
    name: ClassVar[str]
    #: The bitstream's version. A changed bitstream is a new class with a higher number.
    version: ClassVar[int] = 1

    def __init__(self, **options: object) -> None:
        for name, given in options.items():
            if not isinstance(option := getattr(type(self), name, None), Option):
                known = ", ".join(self.options())
                raise OptionError(
                    f"{self._noun} {self.name} has no option {name!r}; it has {known}"
                )
            setattr(self, name, option._checked(given))

    @classmethod
    def options(cls) -> Mapping[str, Option[Any]]:
        """The declared options, by name."""
        owners = (vars(owner).items() for owner in cls.__mro__[:-1])
        names = (name for items in owners for name, value in items if isinstance(value, Option))
        found = {name: getattr(cls, name) for name in names}
        return {name: value for name, value in found.items() if isinstance(value, Option)}


class Codec(Algorithm):
    """An algorithm that turns bases (0-3 for A, C, G, T) into a payload, and back.

    A subclass sets `name` and writes either `encode` and `decode`, or their packed forms. The
    payload holds all that decoding needs: archives are decoded with the default options.
    """

    _noun = "codec"
    #: Whether one window keeps several threads busy through `Job.map`. If not, each gets a window.
    parallel: ClassVar[bool] = False

    window = window_option(1 << 24)

    def encode(self, bases: U8) -> bytes:
        """The payload for these bases, one to a byte."""
        from dnacodecs.kernels.packing import pack

        self._require("encode_packed")
        return self.encode_packed(pack(bases), len(bases), Job())

    def decode(self, payload: bytes, count: int) -> U8:
        """The `count` bases of a payload. Raises `CorruptError` where it makes no sense."""
        import numpy as np

        from dnacodecs.kernels.packing import unpack

        self._require("decode_packed")
        return unpack(self.decode_packed(np.frombuffer(payload, np.uint8), count, Job()), 0, count)

    def encode_packed(self, packed: U8, count: int, job: Job) -> bytes:
        """As `encode`, on bases packed by `dnacodecs.kernels.packing`, with threads at hand."""
        from dnacodecs.kernels.packing import unpack

        self._require("encode")
        return self.encode(unpack(packed, 0, count))

    def decode_packed(self, payload: U8, count: int, job: Job) -> U8:
        """The inverse of `encode_packed`."""
        from dnacodecs.kernels.packing import pack

        self._require("decode")
        bases = self.decode(payload.tobytes(), count)
        if len(bases) != count:
            raise ValueError(f"it gave {len(bases)} bases in place of {count}")
        return pack(bases)

    def range_decoder(self, payload: Payload, count: int) -> RangeDecoder | None:
        """A reader of regions. With None, the core decodes the whole window and caches it."""
        return None

    def memory(self, count: int) -> int:
        """About how many bytes encoding a window takes. It limits how many run at once."""
        return 8 * count

    def decode_memory(self, payload: U8, count: int) -> int:
        """As `memory`, for decoding this payload."""
        return self.memory(count)

    def _require(self, method: str) -> None:
        if getattr(type(self), method) is getattr(Codec, method):
            raise NotImplementedError(f"{type(self).__name__} has no {method.split('_')[0]} method")


class StreamContext(NamedTuple):
    """What a model may know of its block. Each call may have to decode another stream."""

    #: Gives the length of each record. Those of qualities and residues add up to the stream's size.
    lengths: Callable[[], I64]
    #: For qualities: gives the residues from `start` to `stop`, as the text has them.
    residues: Callable[[int, int], U8] | None = None
    #: For the names of second mates: gives those of the first.
    mate_names: Callable[[], U8] | None = None
    #: When residues are encoded: the length of a row, if they look like an alignment.
    row_width: int = 0
    #: When the names of mates are encoded: for each, its line among `mate_names`, or -1.
    partners: I64 | None = None


class StreamModel(Algorithm):
    """An algorithm that turns a block's names, qualities, residues or text into a payload and back.

    The payload holds all that decoding needs: archives are decoded with the default options.
    """

    _noun = "model"
    #: The streams that it serves, among `MODEL_KINDS`.
    kinds: ClassVar[tuple[str, ...]]

    level = Option(3, "effort; the archive's level unless it is set", low=1, high=9)

    def encode(self, data: U8, context: StreamContext) -> bytes | None:
        """The payload of a stream, which is never empty. None leaves it to the default model."""
        raise NotImplementedError(f"{type(self).__name__} has no encode method")

    def decode(self, payload: U8, size: int, context: StreamContext) -> U8:
        """The `size` bytes of a payload. Raises `CorruptError` where it makes no sense."""
        raise NotImplementedError(f"{type(self).__name__} has no decode method")

    def decode_part(
        self, payload: U8, size: int, context: StreamContext, at: int
    ) -> tuple[int, U8]:
        """The size of the parts that qualities decode in, and the part that holds value `at`."""
        return size, self.decode(payload, size, context)
