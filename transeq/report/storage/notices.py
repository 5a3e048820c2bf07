"""Notices in summary.json: `notices` has their sentences, and `notice_codes` the code and level of each."""

from collections.abc import Iterable
from typing import Any

from transeq.errors import Notice

UNCODED = "uncoded"
# Version 0.1.0 stored no codes. These are the words of its notices that a result's meaning depends on.
CODES_OF_WORDS = {
    "stopped before it had found the shortfall": "explanation-cut-short",
    "There is no price of anarchy": "no-price-of-anarchy",
}


def as_notice(text: str) -> Notice:
    """A plain string, from an old result or from a user's program, as the notice that it reads as."""
    if isinstance(text, Notice):
        return text
    code = next((code for words, code in CODES_OF_WORDS.items() if words in text), UNCODED)
    sentence = text.removeprefix("Warning: ")
    return Notice(code, sentence, "note" if sentence == text else "warning")


def stored_notices(notices: Iterable[str]) -> dict[str, Any]:
    coded = [as_notice(notice) for notice in notices]
    codes = [{"code": notice.code, "level": notice.level} for notice in coded]
    return {"notices": [str(notice) for notice in coded], "notice_codes": codes}


def restored_notices(texts: Any, codes: Any) -> list[Notice]:
    """Raises ValueError, TypeError or KeyError if they are not as they were written."""
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise ValueError("notices is not a list of sentences")
    if codes is None:
        return [as_notice(text) for text in texts]
    if len(codes) != len(texts):
        raise ValueError("notices and notice_codes differ in length")
    pairs = zip(texts, codes, strict=True)
    return [Notice(coded["code"], text.removeprefix("Warning: "), coded["level"]) for text, coded in pairs]
