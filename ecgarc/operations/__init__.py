"""What the commands do. Each takes paths and options, and returns a report."""
