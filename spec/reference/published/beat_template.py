"""`beat-template`: codecs/published.md."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from ..fields import require, unzigzag
from .bits import Bits
from .wavelets import periodic, read_wavelet, split, synthesise

ID = 19
SLOTS = 64
USES_BETWEEN_UPDATES = 10


@dataclass
class Layout:
    d: int
    lengths: list[int]
    choices: list[int]


@dataclass
class Template:
    coefficients: list[float]
    uses: int = 0


def read_layout(bits: Bits, n: int) -> Layout:
    d = bits.number() + 1
    require(d <= 14, "beat-template: the vectors are too long")
    vectors = bits.number() + 1
    require(vectors <= min(n, 8 * n // 2**d + 2), "beat-template: too many vectors")
    lengths, choices = bits.huffman(vectors), bits.huffman(vectors)
    require(all(1 <= length <= 2**d for length in lengths), "beat-template: a length is out of range")
    require(sum(lengths) == n, "beat-template: the vectors don't cover the block")
    return Layout(d, lengths, choices)


def find_layout(bits: Bits, n: int, earlier: Sequence[Any]) -> Layout:
    """The block's own layout, or the one that it takes from an earlier block."""
    if bits.u(1):
        place = bits.number()
        require(place < len(earlier) and earlier[place].codec == ID, "beat-template: no such earlier lead")
        bits = Bits(earlier[place].payload)
        require(not bits.u(1), "beat-template: the earlier lead has no layout of its own")
    return read_layout(bits, n)


def read_baseline(bits: Bits, n: int, q: float) -> list[float]:
    p = bits.number() + 1
    count = bits.number()
    require(p <= n and count < n, "beat-template: the knots don't fit the block")
    first = bits.signed()
    knots = [knot * q / 2 for knot in accumulate(map(unzigzag, bits.huffman(count)), initial=first)]
    baseline = []
    for t in range(n):
        i, past = divmod(t, p)
        baseline.append(knots[i] + (knots[i + 1] - knots[i]) * past / p if i < count else knots[-1])
    return baseline


def read_coefficients(bits: Bits, vectors: int, size: int) -> list[list[float]]:
    """Each vector's coefficients, with zeros in the other places."""
    count = bits.number()
    require(count <= vectors * size, "beat-template: too many coefficients")
    distances = bits.huffman(count + vectors)
    require(distances.count(0) == vectors and distances[-1] == 0, "beat-template: the places don't add up")
    places: list[list[int]] = []
    remaining = iter(distances)
    for _ in range(vectors):
        places.append([total - 1 for total in accumulate(iter(remaining.__next__, 0))])
        require(all(place < size for place in places[-1]), "beat-template: a place is outside its vector")
    widths = iter(bits.huffman(sum(1 for own in places if own)))
    negative = iter([bits.u(1) for _ in range(count)])

    result = []
    for own in places:
        coefficients = [0.0] * size
        w = next(widths) if own else 0
        for place in own:
            coefficients[place] = (bits.u(w) + 1) * (-1 if next(negative) else 1)
        result.append(coefficients)
    return result


def add_templates(vectors: list[list[float]], choices: list[int]) -> Iterator[list[float]]:
    """Steps 1 and 2."""
    slots: dict[int, Template] = {}
    made = 0
    for result, choice in zip(vectors, choices, strict=True):
        if choice == 1:
            slots[made % SLOTS] = Template(result)
            made += 1
        elif choice >= 2:
            require(choice - 2 in slots, "beat-template: a slot is empty")
            template = slots[choice - 2]
            result = [a + b for a, b in zip(result, template.coefficients, strict=True)]
            template.uses += 1
            if template.uses % USES_BETWEEN_UPDATES == 0:
                template.coefficients = [
                    (a + b) / 2 for a, b in zip(result, template.coefficients, strict=True)
                ]
        yield result


def read(bits: Bits, n: int, earlier: Sequence[Any]) -> list[float]:
    layout = find_layout(bits, n, earlier)
    wavelet = read_wavelet(bits)
    q = bits.real()
    baseline = read_baseline(bits, n, q)
    vectors = read_coefficients(bits, len(layout.lengths), 2**layout.d)

    sizes = [1, *(2**level for level in range(layout.d))]
    samples: list[float] = []
    for result, length in zip(add_templates(vectors, layout.choices), layout.lengths, strict=True):
        samples += synthesise(periodic, wavelet, split(result, sizes))[:length]
    return [sample * q + level for sample, level in zip(samples, baseline, strict=True)]
