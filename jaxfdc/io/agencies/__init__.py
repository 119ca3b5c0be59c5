"""What the files of each agency and model leave unsaid."""
