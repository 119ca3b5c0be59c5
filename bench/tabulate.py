"""One topic's rows as a Markdown table."""

import importlib

from bench.common import MissingDataError, Row

HEADER = ("case", "time", "compiling", "peer", "peer's time", "ratio", "target", "quality")
_UNITS = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))


def table_of(topic: str) -> str:
    try:
        rows = importlib.import_module(f"bench.{topic}").run()
    except MissingDataError as reason:
        return f"Skipped: {reason}."
    lines = [HEADER, ("---",) * len(HEADER), *map(_cells, rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cells(row: Row) -> tuple[str, ...]:
    ratio = row.peer_seconds / row.seconds if row.peer_seconds else None
    shown, target = _times(ratio), _times(row.target)
    missed = ratio and row.target and ratio < row.target
    if ratio and row.most:
        shown, target = f"{1 / ratio:.3g}x its time", f"at most {row.most:g}x"
        missed = 1 / ratio > row.most
    return (
        row.case,
        f"{_duration(row.seconds)} / {row.unit}" if row.seconds else "",
        _duration(row.compile_seconds),
        row.peer,
        _duration(row.peer_seconds),
        shown,
        target + (", missed" if missed else ""),
        row.quality,
    )


def _times(ratio: float | None) -> str:
    return "" if ratio is None else f"{ratio:,.0f}x" if ratio >= 10 else f"{ratio:.2g}x"


def _duration(seconds: float | None) -> str:
    if not seconds:
        return ""
    unit, size = next((u, s) for u, s in _UNITS if seconds >= s or u == "ns")
    return (
        f"{seconds / size:.3g} {unit}" if seconds < 999 * size else f"{seconds / size:.0f} {unit}"
    )
