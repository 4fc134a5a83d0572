"""Source formats: from a file's bytes to a description and integer samples, and back."""
