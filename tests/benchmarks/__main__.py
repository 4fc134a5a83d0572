"""Measure ecgarc and its peers in one run: `python -m tests.benchmarks [--write] [TABLE...]`."""

from tests.benchmarks import commands, lossless, lossy, pages, scale, text

TABLES = {
    "sizes": lossless.sizes,
    "decoding": lossless.decoding,
    "windows": lossless.windows,
    "ratios": lossy.ratios,
    "largest-errors": lossy.largest_errors,
    "packing": commands.packing,
    "starting": commands.starting,
    "text": text.packing,
    "long-records": scale.long_records,
    "many-records": scale.many_records,
    "http": scale.over_http,
    "cluster": scale.on_a_cluster,
}

if __name__ == "__main__":
    pages.main(__doc__, "performance.md", TABLES)
