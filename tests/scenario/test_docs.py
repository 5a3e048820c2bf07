from tests.scenario import reference
from transeq.formats.headers import SYNONYMS


def test_the_reference_is_that_of_the_schema():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), "run: python -m tests.scenario.reference"


def test_the_reference_of_results_is_that_of_the_catalogue():
    written = reference.RESULTS_PAGE.read_text(encoding="utf-8")
    assert written == reference.results_page(), "run: python -m tests.scenario.reference"


def test_every_synonym_of_the_fields_formats_is_listed():
    text = reference.PAGE.with_name("formats.md").read_text(encoding="utf-8")
    assert all(f"| `{name}` | {', '.join(names)} |" in text for name, names in SYNONYMS.items())
