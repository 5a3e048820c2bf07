"""The manual's pages, and what is on them: blocks, inline code, links and anchors."""

import re
from dataclasses import dataclass
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("data/**/*.md")])
SAVED_AS = re.compile(r"\b(?:as|to) `([^`]+\.(?:csv|toml))`:$")


@dataclass(frozen=True)
class Block:
    """A fenced block. `file` is where the sentence before it tells the reader to put it."""

    language: str
    text: str
    line: int
    file: str | None


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def blocks(page):
    lead_in = ""
    for token in tokens(page):
        if token.type == "inline":
            lead_in = token.content.replace("\n", " ")
        elif token.type == "fence":
            saved = SAVED_AS.search(lead_in)
            yield Block(token.info.strip(), token.content, token.map[0] + 1, saved and saved[1])
            lead_in = ""


def spans(page):
    return [span for token in tokens(page) for span in token.children or ()]


def unfenced_code(page):
    """Inline code, and each line of an indented block."""
    indented = [line for token in tokens(page) if token.type == "code_block" for line in token.content.splitlines()]
    return indented + [span.content for span in spans(page) if span.type == "code_inline"]


def links(page):
    """The targets of links and pictures, other than those on the web."""
    found = [span.attrGet("href") or span.attrGet("src") for span in spans(page)]
    html = "".join(token.content for token in [*tokens(page), *spans(page)] if token.type.startswith("html"))
    found += re.findall(r'(?:src|href)="([^"]+)"', html)
    return [target for target in found if target and "://" not in target]


def anchors(page):
    """Each heading's anchor, as GitHub spells it."""
    found = tokens(page)
    headings = [found[at + 1].content for at, token in enumerate(found) if token.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
