"""Sentences for a terminal."""

import shutil
import textwrap


def counted(count: int, noun: str) -> str:
    """Such as ``1 gauge`` or ``1,200 gauges``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_bytes(size: float) -> str:
    """Such as ``750 MB`` or ``3.7 GB``."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def terminal_width() -> int:
    return max(shutil.get_terminal_size().columns, 40)


def wrapped(text: str) -> str:
    """Lines that fit the terminal. Paths and flags are never broken."""
    return "\n".join(
        textwrap.fill(
            printable(line),
            terminal_width(),
            subsequent_indent="  ",
            break_long_words=False,
            break_on_hyphens=False,
        )
        for line in text.splitlines()
    )


def printable(text: str) -> str:
    """Text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)
