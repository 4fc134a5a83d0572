"""Filters, QRS detectors and fidelity metrics."""
