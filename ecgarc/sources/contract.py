"""What a source format is given and what it must do. It knows nothing of codecs or of the container."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO, NamedTuple, Protocol, TypeAlias, runtime_checkable

from ecgarc.errors import InputError
from ecgarc.model import Bundle, RecordSpec, Samples, Stream, Values
from ecgarc.sources.annotations import Annotations
from ecgarc.sources.folder import Folder

SAME_RATE = 1e-3
"""Two rates agree if they differ by no more than this share."""


class AmbiguousError(InputError):
    """A file looks like a signal, but reading it would take a guess. The text names the flag that settles it."""


class Body(Protocol):
    """The layout of a binding whose samples are coded. It is made from the binding and its channels.

    `channels` always has one array for each of the binding's channels, with MISSING for a missing sample.
    """

    multiple: int
    """Every span but a stream's last holds a multiple of this many frames."""

    def reader(self, file: IO[bytes]) -> Callable[[int], tuple[bytes, list[Samples]]]:
        """Return a function that takes the next so many frames of `file`, as their bytes and their channels.

        `file` stands at the binding's offset. The bytes of all calls, joined, are the binding's range.
        """

    def render(self, channels: Sequence[Samples], first: int, residue: bytes) -> bytes:
        """The bytes of a span that starts at frame `first`. It may be called on any thread, in any order.

        The result must be valid for the format when lossy channels hold other values than the residue was made
        with, and when salvage gives all MISSING and no residue. A malformed residue raises CorruptArchiveError.
        """

    def residue(self, raw: bytes, channels: Sequence[Samples], first: int) -> bytes:
        """What `render` needs to give exactly `raw`. Asked for only where it doesn't with an empty residue."""


@runtime_checkable
class Uniform(Protocol):
    """A body whose frames have the same bytes wherever spans are cut. The packer then takes several at once."""

    def size(self, frames: int) -> int | None:
        """The bytes of a span of that many frames, or None if this body isn't uniform after all."""


class View(Protocol):
    """The layout of a binding whose samples are read from the file's kept bytes."""

    def read(self, file: IO[bytes], start: int, stop: int) -> list[Values]:
        """Each channel over those frames. It may be called on any thread. Bad bytes raise CorruptArchiveError."""


class ChannelSum(NamedTuple):
    """What a header may state about a channel's samples."""

    total: int = 0
    """Of those that aren't missing."""
    n_missing: int = 0
    first: int | None = None

    def then(self, later: ChannelSum) -> ChannelSum:
        first = later.first if self.first is None else self.first
        return ChannelSum(self.total + later.total, self.n_missing + later.n_missing, first)


ChannelSums: TypeAlias = Mapping[tuple[int, int], ChannelSum]
"""By stream and channel."""


@dataclass(frozen=True)
class Hints:
    """What the user said about files that don't describe themselves."""

    fs: float | None = None
    units: str | None = None


@dataclass(frozen=True)
class Found:
    """The records in some files. Files are numbered by their place in `names`."""

    names: Sequence[str]
    streams: Sequence[Stream] = ()
    records: Sequence[RecordSpec] = ()
    warnings: Sequence[str] = ()
    """Whole sentences, each naming its file."""
    keep_exact: Mapping[tuple[int, int], str] = field(default_factory=dict)
    """The coded channels, by stream and channel, that can't be lossy, each with a clause that says why."""
    audit: Callable[[ChannelSums], Sequence[str]] | None = None
    """Gives further warnings once all samples have been read."""
    why_no_record: str = ""
    """A clause for a file that may hold a signal but gave no record. Only a user who named the file is told."""


@dataclass(frozen=True)
class Format:
    """A source format. Its module exports one as `FORMAT`."""

    describe: Callable[[Folder, Sequence[str], Hints], Found]
    """Reads a group of files. If it raises InputError, whose text is a clause, they are kept as plain files."""
    bodies: Mapping[str, Callable[..., Body]] = field(default_factory=dict)
    views: Mapping[str, Callable[..., View]] = field(default_factory=dict)
    """By layout name, called with a binding and its channels. Bad parameters raise CorruptArchiveError."""
    companions: Callable[[Folder, str], Sequence[str]] | None = None
    """The other files that belong with a file of this format. Files that share any form one group."""
    annotations: Callable[[RecordSpec, bytes], Annotations] | None = None
    """Parses an annotation set's file, or its `data`."""
    describes_samples: Callable[[str], bool] = lambda _: False
    """Whether the file of this name states facts about samples that lie in another, as a WFDB header does."""
    restater: Callable[[Bundle, ChannelSums, str], Callable[[int, bytes], bytes]] | None = None
    """`restater(bundle, sums, note)(file, content)` rewrites a file that `describes_samples`, after they changed.

    `sums` has the channels that changed, and `note` is one line that states the loss.
    """
