import re
import shlex
import tomllib

import pytest

from tests.scenario import reference
from transeq.cli import main
from transeq.formats.headers import SYNONYMS
from transeq.scenario import load


def snippets(page, language):
    text = reference.PAGE.with_name(page).read_text(encoding="utf-8")
    found = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    assert found
    return found


def test_the_reference_is_that_of_the_schema():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), "run: python -m tests.scenario.reference"


@pytest.mark.parametrize("page", ["scenario.md", "formats.md"])
def test_the_scenarios_are_valid(page):
    for snippet in snippets(page, "toml"):
        assert load({"model": "traffic", **tomllib.loads(snippet)}).sources()


def test_the_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "".join(snippets("scenario.md", "sh")).splitlines():
        assert main(shlex.split(line, comments=True)[1:]) == 0, line


def test_the_python_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["init", "traffic", "town"])
    exec("\n".join(snippets("python.md", "python")), {})


def test_every_synonym_of_the_fields_formats_is_listed():
    text = reference.PAGE.with_name("formats.md").read_text(encoding="utf-8")
    assert all(f"| `{name}` | {', '.join(names)} |" in text for name, names in SYNONYMS.items())
