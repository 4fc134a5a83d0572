"""The residue of the binary layouts."""

from ..fields import require


def xor(usual: bytes, residue: bytes) -> bytes:
    """Combine bytes with a residue that is empty or as long as they are."""
    if not residue:
        return usual
    require(len(residue) == len(usual), "a residue has the wrong length")
    return bytes(a ^ b for a, b in zip(usual, residue, strict=True))
