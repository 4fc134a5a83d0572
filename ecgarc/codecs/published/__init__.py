"""Codecs that follow published methods. spec/codecs/published.md defines their payloads."""
