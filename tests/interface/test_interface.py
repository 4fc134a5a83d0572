"""A program that was written against a release keeps working, so no line ever leaves released.txt."""

from tests.interface import listing


def test_the_interface_is_the_released_one():
    current, released = listing.current(), listing.released()
    assert not released - current, "These were released, and must keep working."
    assert not current - released, "To make these public for ever, run `python -m tests.interface.listing`."
