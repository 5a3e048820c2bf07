"""Notices in summary.json: `notices` has their sentences, and `notice_codes` the code and level of each.

Version 0.1.0 stored sentences alone. This is the one place that reads a notice's words, to give those their codes.
"""

from collections.abc import Iterable
from typing import Any, get_args

from transeq.errors import Level, Notice
from transeq.models.outcome import Outcome

UNCODED = "uncoded"
# The words of that version's notices on which a result's meaning depends.
CODES_OF_WORDS = {
    "stopped before it had found the shortfall": "explanation-cut-short",
    "There is no price of anarchy": "no-price-of-anarchy",
}
_WARNING = "Warning: "


def as_notice(text: str) -> Notice:
    """A plain string, from an old result or from a user's program, as the notice that it reads as."""
    if isinstance(text, Notice):
        return text
    code = next((code for words, code in CODES_OF_WORDS.items() if words in text), UNCODED)
    level: Level = "warning" if text.startswith(_WARNING) else "note"
    return Notice(code, text.removeprefix(_WARNING), level)


def notices_of(outcome: Outcome) -> list[Notice]:
    """The run's notices, among which a user's program may have put plain strings."""
    return [as_notice(notice) for notice in outcome.notices]


def codes_of(notices: Iterable[Notice]) -> list[dict[str, str]]:
    return [{"code": notice.code, "level": notice.level} for notice in notices]


def restored_notices(texts: Any, codes: Any) -> list[Notice]:
    """Raises ValueError, TypeError or KeyError if they are not as they were written."""
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise ValueError("notices is not a list of sentences")
    if codes is None:
        return [as_notice(text) for text in texts]
    if len(codes) != len(texts):
        raise ValueError("notices and notice_codes differ in length")
    notices = []
    for text, coded in zip(texts, codes, strict=True):
        level = coded["level"]
        if level not in get_args(Level):
            raise ValueError(f"{level!r} is not the level of a notice")
        sentence = text.removeprefix(_WARNING) if level == "warning" else text
        notices.append(Notice(coded["code"], sentence, level))
    return notices
