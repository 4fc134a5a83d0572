"""Every exception and warning that ecgarc raises."""

import inspect
import warnings


class Error(Exception):
    """The base of all ecgarc errors."""


class CorruptArchiveError(Error):
    """The archive is damaged where it was read."""


class UnsupportedError(Error):
    """The archive needs a format version, frame type or codec that this release lacks."""


class InputError(Error, ValueError):
    """An argument or a source file can't be used."""


class NotFoundError(Error, KeyError):
    """The archive has no record, lead, file or annotation set of that name."""

    def __str__(self) -> str:
        # KeyError would print the sentence in quotes.
        return Exception.__str__(self)


class StorageError(Error, OSError):
    """The operating system refused a read or a write."""


class SelfCheckError(Error):
    """What the packer had just coded didn't decode to its source. The argument names what it was."""

    def __str__(self) -> str:
        return (
            f"The packer's self-check failed on {self.args[0]}, so it stopped. Keep your originals, test this "
            "machine's memory, and report the fault if it comes back."
        )


class Warning(UserWarning):
    """Something in the input deserves a look; the work went on."""


def warn(sentence: str) -> None:
    """Python shows the warning at the line that called ecgarc, which is where its filters look."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "ecgarc":
        level, frame = level + 1, frame.f_back
    warnings.warn(sentence, Warning, stacklevel=level)
