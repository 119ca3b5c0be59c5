"""Turn the formulas into MathML, which a browser draws with no script and no network."""

import html
import logging
import re

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks.formulas")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, *, page: Page, **_: object) -> str:
    def render(match: re.Match[str]) -> str:
        display = "block" if match[1] == "div" else "inline"
        mathml = convert(html.unescape(match[2]), display=display)
        for unknown in re.findall(r"\\[A-Za-z]+", mathml):
            log.warning("%s has a formula with the unknown command %s", page.file.src_uri, unknown)
        return f'<{match[1]} class="arithmatex">{mathml}</{match[1]}>'

    content = _FORMULA.sub(render, content)
    if "$$" in content:
        log.warning("%s has a $$ formula without blank lines around it", page.file.src_uri)
    return content
