"""An archival format and storage tool for ECG recordings."""
