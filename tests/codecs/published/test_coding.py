"""The bit fields, Huffman coding and LZW that the published codecs share."""

import numpy as np
import pytest

from ecgarc.codecs.published import huffman, lzw
from ecgarc.codecs.published.bits import BitReader, BitWriter, fold, unfold
from ecgarc.errors import CorruptArchiveError
from tests.codecs.published.payloads import from_bits


def written(write, *arguments):
    writer = BitWriter()
    write(writer, *arguments)
    return writer.finish()


def test_numbers_are_exp_golomb():
    assert written(BitWriter.numbers, [0, 1, 2, 3, 7]) == from_bits("1 010 011 00100 0001000")


def test_signed_values_fold_to_alternate():
    assert fold([0, -1, 1, -2, 2]).tolist() == [0, 1, 2, 3, 4]
    assert unfold(np.arange(5)).tolist() == [0, -1, 1, -2, 2]


def test_a_column_is_a_base_a_width_and_offsets():
    payload = written(BitWriter.column, np.array([3, -1, 6]))
    assert payload == from_bits("010 000011 100 000 111")
    assert BitReader(payload).column(3).tolist() == [3, -1, 6]


@pytest.mark.parametrize(
    ("bits", "read"),
    [
        ("0" * 37 + "1" * 40, lambda reader: reader.numbers(1)),
        ("00001000", lambda reader: reader.numbers(1)),
        ("00100", lambda reader: reader.number(2)),
        ("0 11111111" + "0" * 23, BitReader.real),
        ("1 100101" + "0" * 37, lambda reader: reader.column(1)),
        ("00000001", lambda reader: (reader.flag(), reader.finish())),
        ("0" * 16, lambda reader: (reader.flags(8), reader.finish())),
        ("011 1 1 1 011 1 1 000", lambda reader: huffman.read(reader, 3)),
        ("1 1 011 1", lambda reader: huffman.read(reader, 1)),
        ("1 1 1 0", lambda reader: huffman.read(reader, 1)),
        ("1 011 010 11", lambda reader: lzw.read(reader, 2)),
        ("1 010 011 0 10", lambda reader: lzw.read(reader, 2)),
    ],
    ids=[
        "long number",
        "cut number",
        "large count",
        "infinity",
        "wide column",
        "set padding",
        "extra byte",
        "three one-bit codes",
        "unused code",
        "empty code",
        "phrase from the future",
        "phrase too long",
    ],
)
def test_faults_are_rejected(bits, read):
    with pytest.raises(CorruptArchiveError):
        read(BitReader(from_bits(bits)))


def test_huffman_code_of_a_textbook_alphabet():
    lengths = huffman.code_lengths(np.array([45, 13, 12, 16, 9, 5]))
    assert lengths.tolist() == [1, 3, 3, 3, 4, 4]
    assert huffman.canonical_codes(lengths).tolist() == [0b0, 0b100, 0b101, 0b110, 0b1110, 0b1111]


def test_huffman_stream_to_the_bit():
    table, codes = "011 1 010 00111 00101 010 011", "0 10 0 11 0"
    assert written(huffman.write, np.array([2, 0, 2, 9, 2])) == from_bits(table + codes)


def test_lzw_uses_a_phrase_as_soon_as_it_is_made():
    # a, b, ab, aba: the last is entered in the dictionary by the code before it.
    assert lzw.compress(np.array([0, 1, 0, 1, 0, 1, 0]), 2).tolist() == [0, 1, 2, 4]
    assert written(lzw.write, np.array([0, 1, 0, 1, 0, 1, 0])) == from_bits("1 010 00101 0 01 10 100")


@pytest.mark.parametrize("coder", [huffman, lzw])
@pytest.mark.parametrize("spread", [1, 2, 40, 2**33])
def test_round_trip(coder, spread):
    values = np.random.default_rng(spread).integers(0, spread, (2, 3000)).min(axis=0)
    reader = BitReader(written(coder.write, values))
    np.testing.assert_array_equal(coder.read(reader, values.size), values)
    reader.finish()
