"""What all studies share: the base of their results, and the runner from files to files."""
