"""Notices have codes, the manual lists them, and nothing goes by their words."""

import ast
import json
import pickle
import re
from collections import defaultdict
from dataclasses import replace

import pytest

import transeq
from tests.report import samples
from transeq.errors import Notice
from transeq.report import terminal

# The calls that make a notice from a code, with the level that each gives unless it is told another.
MAKERS = {"notice": "note", "warn": "warning", "Notice": "note", "Caveat": "warning"}
CODE = r"[a-z]+(-[a-z]+)+"


def name_of(node):
    return getattr(node, "attr", None) or getattr(node, "id", None)


def pattern_of(node):
    """A code as a regular expression, since an f-string stands for several. None if it is not written out."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return node.value
    if isinstance(node, ast.JoinedStr):
        return "".join(part.value if isinstance(part, ast.Constant) else "[a-z]+" for part in node.values)
    return None


def codes_in_module(tree):
    """Each code with its level. A maker that is chosen at run time gives its codes every level that it can have."""
    chosen = {
        name_of(node.targets[0]): [MAKERS[name_of(branch)] for branch in (node.value.body, node.value.orelse)]
        for node in ast.walk(tree)
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.IfExp) and name_of(node.value.body) in MAKERS
    }
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        # A partial call is given its text later.
        maker, *arguments = [*call.args, None] if name_of(call.func) == "partial" else [call.func, *call.args]
        if name_of(maker) not in {*MAKERS, *chosen} or len(arguments) < 2:
            continue
        given = [*arguments[2:], *(keyword.value for keyword in call.keywords)]
        stated = [level for level in map(pattern_of, given) if level in ("note", "warning")]
        levels = stated or chosen.get(name_of(maker)) or [MAKERS[name_of(maker)]]
        if pattern := pattern_of(arguments[0]):
            yield from ((pattern, level) for level in levels)
        elif isinstance(arguments[0], ast.Name):
            yield from ((code, level) for code in codes_held_in(arguments[0].id, tree) for level in levels)


def codes_held_in(variable, tree):
    """The codes written in the functions that use this variable, and in the calls of those functions."""
    for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
        is_used = any(isinstance(node, ast.Name) and node.id == variable for node in ast.walk(function))
        if not is_used:
            continue
        calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call) and name_of(node.func) == function.name]
        for node in (inner for outer in [function, *calls] for inner in ast.walk(outer)):
            if isinstance(node, ast.Constant) and re.fullmatch(CODE, str(node.value)):
                yield node.value


def codes_in_source(package=samples.ROOT / "transeq"):
    levels = defaultdict(set)
    for path in package.rglob("*.py"):
        for pattern, level in codes_in_module(ast.parse(path.read_text(encoding="utf-8"))):
            levels[pattern].add(level)
    return levels


def test_the_manual_lists_every_code_with_its_level_and_no_other():
    page = (samples.ROOT / "docs" / "notices.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| `([^`]+)` \| ([a-z ]+) \| .+\. \|$", page)
    listed = {code: set(levels.split(" or ")) for code, levels in rows}
    assert len(listed) == len(rows)
    made = defaultdict(set)
    for pattern, levels in codes_in_source().items():
        for code in [code for code in listed if re.fullmatch(pattern, code)] or [pattern]:
            made[code] |= levels
    assert listed == made
    assert all(re.fullmatch(CODE, code) for code in listed)


def test_the_level_decides_how_a_notice_is_shown(capsys, tmp_path):
    notices = [Notice("a-note", "Warning: is this file's name."), Notice("a-warning", "Mind the gap.", "warning")]
    terminal.print_notices(notices)
    assert capsys.readouterr().out == "Note: Warning: is this file's name.\nWarning: Mind the gap.\n"
    replace(samples.roads(), notices=notices).save(tmp_path, ["html"])
    assert re.findall('<p class="warning">(.*)</p>', (tmp_path / "report.html").read_text(encoding="utf-8")) == [
        "Warning: Mind the gap."
    ]
    assert [vars(notice) for notice in transeq.load_results(tmp_path).notices] == [vars(notice) for notice in notices]


def test_a_level_that_does_not_exist_is_a_damaged_summary(tmp_path):
    replace(samples.roads(), notices=[Notice("a-note", "Well.")]).save(tmp_path)
    path = tmp_path / "summary.json"
    path.write_text(path.read_text().replace('"level": "note"', '"level": "shout"'))
    with pytest.raises(transeq.InputError, match="'shout' is not the level of a notice"):
        transeq.load_results(tmp_path)


@pytest.mark.parametrize(
    ("notice", "is_cut_short"),
    [
        (Notice("explanation-cut-short", "In other words."), True),
        (Notice("a-note", "A link is named: stopped before it had found the shortfall."), False),
    ],
)
def test_the_code_says_whether_a_blank_shortfall_was_cut_short(notice, is_cut_short):
    result = samples.infeasible(samples.roads())
    result = replace(result, summary=result.summary | {"shortfall": None}, notices=[notice])
    assert ("Less demand would not help." in repr(result)) != is_cut_short


def test_plain_strings_in_an_old_pickle_become_notices():
    old = ["Warning: Mind the gap.", "The run was stopped before it had found the shortfall or the least loosening."]
    notices = pickle.loads(pickle.dumps(replace(samples.roads(), notices=old))).notices
    assert notices == old
    assert [(each.code, each.level) for each in notices] == [("uncoded", "warning"), ("explanation-cut-short", "note")]
    compared = replace(transeq.compare(samples.roads(), samples.roads()), warnings=["Beware."])
    [warning] = pickle.loads(pickle.dumps(compared)).warnings
    assert (warning, warning.level) == ("Beware.", "warning")


def test_a_comparisons_warnings_have_codes_and_no_prefix(capsys, tmp_path):
    stopped = replace(samples.roads(), summary=samples.roads().summary | {"status": "not-converged"})
    compared = pickle.loads(pickle.dumps(transeq.compare(stopped, samples.roads())))
    told = "base did not converge, so its figures are not an equilibrium."
    assert [(each, each.code, each.level) for each in compared.warnings] == [
        (told, "compared-not-converged", "warning")
    ]
    terminal.print_comparison(compared, None)
    assert f"\nWarning: {told}\n" in capsys.readouterr().out
    compared.save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_bytes())
    assert summary["warnings"] == [told]
    assert summary["warning_codes"] == [{"code": "compared-not-converged", "level": "warning"}]
    assert f'<p class="warning">Warning: {told}</p>' in (tmp_path / "report.html").read_text(encoding="utf-8")
