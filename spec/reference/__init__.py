"""A plain decoder for .ecgz archives, written from the specification alone."""
