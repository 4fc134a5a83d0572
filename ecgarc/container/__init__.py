"""The .ecgz container: frames, bundles, the directory and the index. Payloads are opaque here."""
