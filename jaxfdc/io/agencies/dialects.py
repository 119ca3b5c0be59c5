"""Text that is no table as it stands, rewritten as one."""

import re

import numpy as np

from jaxfdc.errors import ReadError
from jaxfdc.io.containers.lines import raw_bytes, split_lines

_HEAD_BYTES = 4000
_MOPEX_ROW = re.compile(rb"^\d{4}[ 01]\d[ 0-3]\d(?: +-?\d+\.\d+){5}\s*$", re.MULTILINE)
_ZRXP_LABELS = {
    b"SANR": b"Station number",
    b"CUNIT": b"Unit",
    b"CNAME": b"Parameter",
    b"RINVAL": b"Missing value",
    b"TZ": b"Time zone",
    b"TSPATH": b"Series",
}
_RAVEN_BLOCK = re.compile(
    rb"(?ms)^\s*:ObservationData[ \t]+(\w+)[ \t]+(\w+)[ \t]*([^\s#]*)[^\n]*\n"
    rb"\s*(\d{4}-\d\d-\d\d)[ ,\t]+([\d:.]+)[ ,\t]+([\d.:]+)[ ,\t]+(\d+)(.*?)(^\s*:End|\Z)"
)
_PCRASTER_HEAD = re.compile(rb"\A([^\n]*)\n\s*(\d{1,6})\s*\n\s*(timestep|time|model time)\s*\n")


def as_table(data: bytes) -> bytes:
    """Any text that is in none of these dialects is returned as it is."""
    head = data[:_HEAD_BYTES]
    if b"|*|" in head or b";*;" in head:
        return _from_zrxp(data)
    if b":ObservationData" in head:
        return _RAVEN_BLOCK.sub(_from_raven, data)
    if b"time" in head and (match := _PCRASTER_HEAD.match(head)):
        *ids, rows = data[match.end() :].split(b"\n", int(match[2]) - 1)
        return b"# %s\ntime %s\n%s" % (match[1], b" ".join(map(bytes.strip, ids)), rows)
    if _MOPEX_ROW.search(head, 0, 2000):
        is_spaced = re.search(rb"(?m)^\d{4} +\d\d? +\d\d |^\d{4} \d\d \d ", head)
        return data if is_spaced else _from_mopex(data)
    return data


def _from_zrxp(data: bytes) -> bytes:
    """The exchange format of WISKI, whose keywords run into their values: ``#SANR123|*|``."""

    def header(block: re.Match[bytes]) -> bytes:
        fields = [field.strip(b"# \r") for field in re.split(rb"[|;]\*[|;]|\n", block[0])]
        lines, layout = [], [b"timestamp", b"value"]
        for field in fields:
            if field.startswith(b"LAYOUT"):
                layout = re.findall(rb"\w+", field.removeprefix(b"LAYOUT"))
            for keyword, label in _ZRXP_LABELS.items():
                if field.startswith(keyword) and (value := field.removeprefix(keyword).strip(b"*")):
                    lines.append(b"# %s: %s\n" % (label, value))
        return b"".join(lines) + b"#\n" + b" ".join(layout[:2]) + b"\n"

    rows = re.sub(rb"(?m)^(\d{8,14}[ \t]+\S+)[ \t][^\n]*", rb"\1", data)  # remarks have spaces
    return re.sub(rb"(?m)(?:^#[^\n]*\n)+", header, rows)


def _from_raven(block: re.Match[bytes]) -> bytes:
    """Raven's observations, which give a start, a step and a count in place of dates."""
    kind, basin, unit, day, clock, step, count, body = (
        part.decode() for part in block.groups()[:8]
    )
    values = re.sub("#.*", "", body).replace(",", " ").split()
    if len(values) != int(count):
        raise ReadError(f"the file states {count} values and has {len(values)}. Fetch it again.")
    seconds = _seconds(step) if ":" in step else round(float(step) * 1440) * 60
    times = np.datetime64(day, "s") + _seconds(clock) + seconds * np.arange(len(values))
    name = "flow" if kind.upper() in ("HYDROGRAPH", "RESERVOIR_INFLOW") else "level"
    rows = "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))
    return f"# Station id: {basin}\n# Unit: {unit}\ndate,{name}\n{rows}#".encode()


def _seconds(clock: str) -> int:
    return round(sum(float(part) * 60 ** (2 - i) for i, part in enumerate(clock.split(":"))))


def _from_mopex(data: bytes) -> bytes:
    """MOPEX's dates, whose fields run together (``1948 1 1``, ``1948 110``), as YYYYMMDD."""
    text, width = np.frombuffer(data, np.uint8).copy(), data.find(b"\n") + 1
    if width and len(text) % width == 0 and (text[width - 1 :: width] == ord("\n")).all():
        dates = text.reshape(-1, width)[:, :9]  # a view, which is quicker than picking each byte
        if (dates[:, 8] == ord(" ")).all() and (dates[:, 7] - ord("0") < 10).all():
            dates[:, 4] |= ord("0")  # of a space this makes a zero, and a digit stays as it is
            dates[:, 6] |= ord("0")
            return text.tobytes()
    starts = raw_bytes(split_lines(data))[0][:-1]
    starts = starts[starts + 8 < len(data)]
    is_row = text[starts + 8] == ord(" ")
    for digit in (0, 5, 7):
        is_row &= text[starts + digit] - ord("0") < 10  # smaller bytes wrap round
    for gap in (starts[is_row] + 4, starts[is_row] + 6):
        text[gap[text[gap] == ord(" ")]] = ord("0")
    return text.tobytes()
