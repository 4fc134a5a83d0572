"""What a codec is given and what it must do.

A codec sees the leads of one span that share a rate, as the rows of one C-ordered int32 array, and codes them
in row order. It knows nothing of files, and keeps nothing from one span to the next. Missing samples are
filled in before it sees them and put back after it has decoded.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias

from ecgarc.errors import InputError
from ecgarc.model import MAX_BLOCK_SAMPLES as MAX_BLOCK_SAMPLES
from ecgarc.model import Block as Block
from ecgarc.model import Mask, Samples

Level: TypeAlias = Literal["default", "max"]
Params: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True)
class LeadFacts:
    """What an encoder may know of a lead besides its samples."""

    low: int = -(2**31) + 1
    high: int = 2**31 - 1
    """The valid range. A lossy block's values are clamped to it before its error is measured."""
    steps_per_mv: float | None = None
    """Integer steps in a millivolt, if the lead is in volts."""
    is_ecg: bool = True


@dataclass(frozen=True)
class Source:
    """The span to be coded."""

    samples: Samples
    """(leads, n), with 1 <= n <= MAX_BLOCK_SAMPLES and missing samples interpolated."""
    valid: Sequence[Mask | None]
    """For each lead, the samples whose error counts. None means all."""
    fs: float
    leads: Sequence[LeadFacts]
    level: Level = "default"


@dataclass(frozen=True)
class Target:
    """The error allowed in one block, in integer steps, over its valid samples. None sets no limit."""

    energy: float | None = None
    """The largest sum of squared errors."""
    peak: int | None = None
    """The largest absolute error."""


EXACT = Target(energy=0, peak=0)


class Encoder(Protocol):
    """Codes the leads of one span. It may keep its analysis of the source between calls."""

    def encode(self, lead: int, target: Target, blocks: Sequence[Block], rows: Samples) -> bytes | None:
        """Return the smallest payload found that meets `target`, or None if there is none.

        `blocks[:lead]` and `rows[:lead]` are what the decoder will have: the blocks that were stored for the
        earlier leads, which need not be the ones this encoder offered, and their decoded, clamped samples.
        Leads come in rising order, but may be skipped or repeated. The caller decodes and checks the payload.
        """


@dataclass(frozen=True)
class Parameter:
    """One `--param KEY=VALUE` of a codec. Its type is that of its default."""

    name: str
    default: bool | int | float | str
    help: str
    low: float = -math.inf
    high: float = math.inf
    choices: Sequence[str] = ()

    def check(self, value: object) -> bool | int | float | str:
        """Return `value`, which may be text, as this parameter's type."""
        text = str(value).strip()
        if isinstance(self.default, bool):
            if text.lower() in ("true", "yes", "1", "false", "no", "0"):
                return text.lower() in ("true", "yes", "1")
            wanted = "true or false"
        elif isinstance(self.default, str):
            if text in self.choices:
                return text
            wanted = "one of " + ", ".join(self.choices)
        else:
            kind = int if isinstance(self.default, int) else float
            try:
                number = kind(text)
            except ValueError:
                number = math.nan
            if self.low <= number <= self.high and abs(number) != math.inf:
                return number
            wanted = f"{'a whole number' if kind is int else 'a number'} from {self.low:g} to {self.high:g}"
        raise InputError(f"The parameter {self.name} must be {wanted}, not {text!r}.")


@dataclass(frozen=True)
class Codec:
    """A codec. Its module exports one as `CODEC`, and the registry gives it a permanent id and a name."""

    summary: str
    encoder: Callable[[Source, Params], Encoder]
    decode: Callable[[Sequence[Block], Samples, int], None]
    """`decode(blocks, rows, lead)` fills `rows[lead]` from `blocks[lead].payload`.

    It may read `blocks[:lead]` and `rows[:lead]`, and gets neither rate nor parameters: a payload carries what
    it needs. On any bytes it must stay in bounds, end soon, and return or raise `CorruptArchiveError`.
    """
    span_samples: Callable[[float, Level], int]
    """The span length that suits the codec, given the rate and the level."""
    lossless: bool = False
    """Whether it codes any input exactly when given the target `EXACT`."""
    integer: bool = True
    """Whether the decoder uses integer arithmetic alone. If not, later leads see zeros in this lead's row."""
    parameters: Sequence[Parameter] = ()
    decode_spans: Callable[[Sequence[Sequence[Block]], Sequence[int]], Samples | None] | None = None
    """A fast path that may decline. From spans of its own blocks and their lengths, their rows end to end."""

    def settle(self, params: Params) -> dict[str, bool | int | float | str]:
        """Check `params` and add the defaults."""
        known = {parameter.name: parameter for parameter in self.parameters}
        for key in params:
            if key not in known:
                valid = f"Its parameters are {', '.join(known)}." if known else "It takes none."
                raise InputError(f"The codec has no parameter {key!r}. {valid}")
        return {key: known[key].check(params.get(key, known[key].default)) for key in known}
