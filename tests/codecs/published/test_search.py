"""How the published codecs meet a target, and what they all reject."""

import numpy as np
import pytest

from ecgarc.codecs import registry
from ecgarc.codecs.contract import LeadFacts, Source, Target
from ecgarc.codecs.published.search import Ladder, smallest
from ecgarc.errors import CorruptArchiveError
from tests import synthetic
from tests.benchmarks.papers_runs import PUBLISHED
from tests.codecs import kit
from tests.codecs.published.payloads import code, decode

ECG = synthetic.ecg(20, leads=1)[0][0]


def shrinking(quality):
    return bytes(round(1000 / quality))


def test_the_search_ends_at_the_smallest_payload_that_passes():
    assert len(smallest(Ladder(shrinking, 1, 1000), lambda payload: len(payload) >= 37)) == 37
    assert smallest(Ladder(shrinking, 1, 1000), lambda payload: False) is None


def test_an_uneven_ladder_is_searched_though_its_finest_rung_fails():
    assert (
        len(smallest(Ladder(shrinking, 1, 1000, uneven=True), lambda payload: 37 <= len(payload) < 80)) == 37
    )


@pytest.mark.parametrize("name", ["fan", "beat-template", "dwt-huffman", "dwt-rle"])
def test_a_searched_codec_uses_nearly_all_the_error_allowed(name):
    target = kit.prdn(20)(ECG)
    _, decoded = kit.encode(name, ECG, target=target, params={"smooth": False} if name == "dwt-rle" else {})
    assert 0.85 * target.energy < np.sum(np.square(decoded - ECG)) <= target.energy


def test_errors_count_only_on_valid_samples_and_after_the_clamp():
    def offers(row, valid, facts):
        source = Source(np.array([row], dtype=np.int32), [valid], 360.0, [facts])
        encoder = registry.load(registry.find("turning-point")).encoder(source, {})
        return encoder.encode(0, Target(peak=0), [], source.samples) is not None

    assert not offers([0, 1, 8], None, LeadFacts())
    assert offers([0, 1, 8], np.array([True, False, True]), LeadFacts())
    assert offers([0, 1, 8], np.array([True, True, False]), LeadFacts(0, 1))


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_cut_or_extended_payload_is_rejected(name):
    payload, _ = code(name, ECG[:800])
    for wrong in [payload + b"\0", *(payload[:size] for size in range(len(payload)))]:
        with pytest.raises(CorruptArchiveError):
            decode(name, wrong, 800)
