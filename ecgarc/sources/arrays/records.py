"""Describes some matrices of one file as a stream and a record."""

from __future__ import annotations

from collections.abc import Sequence
from typing import IO, NamedTuple

from ecgarc.model import Binding, Channel, LeadSpec, RecordSpec, Segment, Stream, Tap
from ecgarc.sources.arrays.layouts import ArrayView
from ecgarc.sources.arrays.looks import could_be_signal, look
from ecgarc.sources.arrays.matrix import Matrix
from ecgarc.sources.arrays.scan import Scan
from ecgarc.sources.contract import AmbiguousError, Found, Hints
from ecgarc.sources.grid import Formula
from ecgarc.sources.leads import default_name, is_ecg

_LARGEST_VOLTAGE = 1e30


class Label(NamedTuple):
    """What a file says about a lead. Physical = (the file's number - baseline) / gain."""

    name: str = ""
    units: str = ""
    gain: float = 1
    baseline: float = 0
    shares_units: bool = False
    """Whether `units` is stated once for several leads, and so doesn't vouch for this one."""


def describe(
    format_name: str,
    name: str,
    file: IO[bytes],
    matrices: Sequence[Matrix],
    labels: Sequence[Label],
    hints: Hints,
    *,
    fs: float | None = None,
    declared: bool = False,
) -> Found:
    """One record from `matrices`, which have one length and are in the file's order.

    `declared` says that the file itself calls them a signal.
    """
    looks = [each for matrix in matrices for each in look(file, matrix)]
    signal = declared or any(each.smooth and not (each.counts or each.classes) for each in looks)
    fs = fs or hints.fs
    if not signal and not (fs and could_be_signal(looks)):
        doubt = "its numbers don't vary like a signal; give --fs to read them as one"
        return Found([name], why_no_record=doubt if could_be_signal(looks) else "")
    if not fs:
        raise AmbiguousError("it doesn't state its sampling rate, so give it with --fs")
    scans = [Scan(file, matrix) for matrix in matrices]
    coded = all(scan.integers and scan.matrix.view is ArrayView for scan in scans)
    channels: list[Channel] = []
    bindings: list[Binding] = []
    for scan in scans:
        channels += scan.channels(coded)
        formulas = scan.formulas if not channels[-1].floats else ()
        bindings += (
            scan.matrix.coded(format_name, formulas) if coded else [scan.matrix.kept(format_name, formulas)]
        )
    leads, taps = [], []
    owners = [(scan, n) for scan in scans for n in range(scan.matrix.n_leads)]
    for number, (label, seen, (scan, n)) in enumerate(zip(labels, looks, owners, strict=True)):
        formula = scan.formulas[n] if scan.formulas and not channels[number].floats else Formula()
        gain, baseline = formula.grid
        product = formula.product if (label.gain, label.baseline) == (1, 0) else None
        taps.append(Tap(0, number, gain * label.gain, baseline + gain * label.baseline, product=product))
        timing = seen.counts and len(looks) > 1
        units = label.units or ("" if timing else hints.units or "")
        classes = scan.classes[n].are_few and (label.shares_units or not label.units)
        if classes and scan.classes[n].rule_out_a_unit(label.name):
            units = ""
        ecg = is_ecg(label.name, units) and not (timing or classes) and scan.peaks[n] < _LARGEST_VOLTAGE
        leads.append(LeadSpec(label.name or default_name(number), units, 8 * scan.matrix.type.itemsize, ecg))
    frames = matrices[0].frames
    stream = Stream(fs, frames, tuple(channels), tuple(bindings), coded)
    record = RecordSpec(name, format_name, fs, tuple(leads), (Segment(frames, tuple(taps)),), (0,))
    # One --fs serves a whole folder, and a table that it caught by chance must lose nothing.
    doubts = {
        (0, n): "its numbers don't vary like a signal" for n in range(len(leads)) if coded and not signal
    }
    return Found([name], [stream], [record], keep_exact=doubts)
