def advice_in(note: str) -> str:
    """The advice that ends a note. It is whole sentences, unlike the remarks on the record."""
    return note.rpartition("; ")[2] if note.endswith(".") else ""
