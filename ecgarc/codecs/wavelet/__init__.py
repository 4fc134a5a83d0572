"""The `wavelet` codec: lossy, with an integer decoder. spec/codecs/wavelet.md defines it."""

from ecgarc.codecs.contract import MAX_BLOCK_SAMPLES, Codec, Level
from ecgarc.codecs.wavelet.decoder import decode
from ecgarc.codecs.wavelet.encoder import WaveletEncoder


def _span_samples(fs: float, level: Level) -> int:
    """About three minutes, or six: enough beats to repay their templates."""
    span = 1 << 17 if level == "max" else 1 << 16
    return min(span * max(round(fs / 400), 1), MAX_BLOCK_SAMPLES // 4)


CODEC = Codec(
    summary="Lossy: wavelets, beat templates and prediction between leads, held to an error bound.",
    encoder=WaveletEncoder,
    decode=decode,
    span_samples=_span_samples,
)
