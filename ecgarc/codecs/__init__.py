"""Codecs: integer leads of one span in, one payload for each lead out."""
