"""A later version may add names, flags, keys and columns. It may not remove or change one."""

import re
from functools import cache

import pytest

from tests.docs.pages import PAGES
from tests.release.surface import AREAS, offered, promised

offered_today = cache(offered)


@pytest.mark.parametrize("area", AREAS)
def test_what_is_offered_is_what_was_promised(area):
    kept = {fact for fact in promised() if fact.startswith(f"{area} ")}
    assert not sorted(kept - offered_today(area)), "users rely on these"
    assert not sorted(offered_today(area) - kept), "to promise these for good: python -m tests.release.surface"


def test_the_manual_names_all_that_is_promised():
    words = set(re.findall(r"[\w-]+", " ".join(page.read_text(encoding="utf-8") for page in PAGES)))
    names = {
        found[1]
        for pattern in (
            r"python \S*\.(\w+)$",
            r"python .* takes (\w+)",
            r"command \w+ (--[\w-]+)$",
            r"result .*[ .](\w+)$",
        )
        for fact in promised()
        if (found := re.match(pattern, fact))
    }
    stems = {re.sub(r"(_(base|other|change|car|truck))+$", "", name) for name in names - words}
    assert not sorted(stems - words)
