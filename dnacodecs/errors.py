"""The errors that dnacodecs raises on purpose."""


class DnzError(Exception):
    """The root of every error raised on purpose."""


class CorruptError(DnzError):
    """An archive, or a compressed input, is damaged, cut short or not what it claims to be."""

    #: What `verify` found, if it raised this.
    report: dict[str, object] | None = None


class UnsupportedError(DnzError):
    """An archive needs a codec or a format version that is not installed."""


class LimitError(DnzError):
    """Going on would pass a limit on size."""


class OptionError(DnzError, ValueError):
    """A level, codec, option or other argument is not valid."""


class PluginError(DnzError):
    """A codec plugin is at fault."""


class KernelError(DnzError):
    """A kernel does not compile or run. Its code or the installation is at fault, never data."""


class NoReferenceError(DnzError):
    """A reference is missing, damaged, or not the one that an archive was made with."""


class NoRecordsError(DnzError, ValueError):
    """An archive's content is not FASTA or FASTQ that can be indexed."""


class UnknownRecordError(DnzError, KeyError):
    """An archive has no record of that name or number."""

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would put the message in quotes.


class UnknownFileError(DnzError, KeyError, FileNotFoundError):
    """A collection has no file of that name. It is asked for as a key, or as a path."""

    def __str__(self) -> str:
        return str(self.args[0])


class OutputExistsError(DnzError, FileExistsError):
    """Writing would replace a file, and that was not asked for."""


class InputWarning(UserWarning):
    """An input was read, but had to be mended, may be cut short, or has bytes after its end."""


class DuplicateNameWarning(UserWarning):
    """Several records have the name that was asked for, and the first is used."""
