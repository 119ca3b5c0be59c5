"""Web pages with a table in them, which some agencies send under the name of a workbook."""

from html.parser import HTMLParser

from jaxfdc.io.containers.lines import as_csv

_MAX_SPAN = 100


def page_text(data: bytes) -> bytes:
    """The page's preformatted text, or else the rows of its tables as CSV. Empty if it has none."""
    page = _Page()
    page.feed(data.decode())
    text = "".join(page.preformatted).strip()
    return f"{text}\n".encode() if text else as_csv(page.rows)


class _Page(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self.preformatted: list[str] = []
        self._within, self._span = "", 1

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append([])
            self._span = 1
        elif tag in ("td", "th") and self.rows:
            self.rows[-1] += [""] * self._span
            span = dict(attrs).get("colspan") or ""
            self._span = min(int(span), _MAX_SPAN) if span.isdecimal() else 1
        if tag in ("tr", "td", "th", "pre", "script", "style"):
            self._within = tag
        elif tag == "br":
            self.handle_data("\n")

    def handle_endtag(self, tag: str) -> None:
        if tag in (self._within, "table"):
            self._within = ""

    def handle_data(self, data: str) -> None:
        if self._within == "pre":
            self.preformatted.append(data)
        elif self._within in ("td", "th") and self.rows and self.rows[-1]:
            self.rows[-1][-1] += data
