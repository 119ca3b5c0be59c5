"""The role of each column, with the evidence for it, and its cells as times or numbers."""
