"""Every block of every page runs, and every link leads somewhere."""

import re
import shutil

import pytest

from tests.docs import pages
from tests.docs.exempt import EXEMPT
from tests.docs.pages import PAGES, ROOT, name_of
from tests.docs.reader import commands, follow
from transeq.cli import app

each_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


def shell_commands(page):
    return [command for block in pages.blocks(page) if block.language == "sh" for command, _ in commands(block.text)]


@pytest.mark.parametrize("page", [page for page in PAGES if any(pages.blocks(page))], ids=name_of)
def test_its_blocks_run(page, tmp_path, monkeypatch):
    for folder in "scenarios", "data":
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("results"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "120")
    follow(pages.blocks(page))


@each_page
def test_its_links_resolve(page):
    for link in pages.links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in pages.anchors(target), link


@each_page
def test_the_commands_that_it_only_names_exist(page):
    """Those in running text, and the exempt ones."""
    for code in pages.unfenced_code(page) + shell_commands(page):
        if named := re.match(r"transeq ([a-z]+)\b(.*)", code):
            assert named[1] in app, code
            flags = {name for argument in app[named[1]].assemble_argument_collection() for name in argument.names}
            assert set(re.findall(r"--[a-z-]+", named[2])) <= {*flags, "--help"}, code
        elif script := re.match(r"python (\S+\.py)", code):
            assert (ROOT / script[1]).exists(), code


def test_the_readme_lists_every_page():
    listed = {link.partition("#")[0] for link in pages.links(ROOT / "README.md")}
    assert {name_of(page) for page in PAGES if page.is_relative_to(ROOT / "docs")} <= listed


@pytest.mark.parametrize(("pattern", "cover"), EXEMPT.items())
def test_an_exemption_is_needed_and_covered(pattern, cover):
    written = [code for page in PAGES for code in shell_commands(page) + pages.unfenced_code(page)]
    assert any(re.fullmatch(pattern, code) for code in written)
    assert (ROOT / cover).exists()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("```python\nprint(1 + 1)\n```\n```text\n3\n```", "it prints"),
        ("```python\nprint(1 + 1)\n```", "show what it prints"),
        ("```text\n2\n```", "output of nothing"),
        ("```sh\ntranseq run absent.toml\n```", "exits with 2"),
        ("```sh\ntranseq schema  # exits with 3\n```", "exits with 0"),
        ("```sh\ntranseq schema && make\n```", "neither run nor listed"),
        ("```toml\n[solver]\ntolerence = 1\n```", "no model takes this"),
        ("Save this as `a.csv`:\n```csv\na,b\n```", "nothing uses it"),
        ("- In a list:\n  ~~~json\n  {}\n  ~~~", "nothing checks"),
        ("```\ntranseq schema\n```", "nothing checks"),
    ],
)
def test_a_wrong_page_fails(text, complaint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (page := tmp_path / "page.md").write_text(text)
    with pytest.raises(AssertionError, match=complaint):
        follow(pages.blocks(page))
