"""Reading and writing records: where sources, codecs and the container meet."""
