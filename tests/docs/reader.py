"""Follows a page as a reader would, from top to bottom, in the working folder.

| block | is |
|---|---|
| `csv` or `toml`, after "... as `path`:" or "... to `path`:" | added to that file, which a later command must need |
| any other `toml` | checked as a part of a scenario |
| `sh` | run. A command must exit with 0, or as its comment says: `# exits with 3`. See also `exempt.py`. |
| `python` | run, in one namespace for the page. What it prints must be shown. |
| `text` | what the block before it printed. Spacing does not count, and `...` stands for anything. |

Any other block fails, so none can go unchecked.
"""

import doctest
import io
import re
import shlex
import tomllib
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from tests.docs.exempt import is_exempt
from transeq import InputError
from transeq.cli import main
from transeq.scenario import load

MARKETS = {"links": "links.csv", "supply": "supply.csv", "demand": "demand.csv"}
LEAST_DATA = {
    "traffic": {"links": "links.csv", "demand": "demand.csv"},
    "transportation": MARKETS,
    "spatial-price": MARKETS,
}


def follow(blocks):
    blocks, namespace, printed = list(blocks), {}, None
    for block, following in zip(blocks, [*blocks[1:], None], strict=False):
        try:
            printed = _follow_one(block, namespace, printed)
            if block.language == "python" and printed:
                assert following and following.language == "text", f"show what it prints:\n{printed}"
            if block.file:
                assert any(b.language in ("sh", "python") for b in blocks if b.line > block.line), "nothing uses it"
        except Exception as error:
            error.add_note(f"in the block at line {block.line}")
            raise


def _follow_one(block, namespace, printed):
    """What the block prints, if it is one that runs."""
    match block.language:
        case "csv" | "toml" if block.file:
            _add_to(Path(block.file), block.text)
        case "toml":
            _validate(tomllib.loads(block.text))
        case "sh":
            return "".join(_run(command, code) for command, code in commands(block.text) if not is_exempt(command))
        case "python":
            with redirect_stdout(io.StringIO()) as output:
                exec(block.text, namespace)
            return output.getvalue()
        case "text":
            _compare(block.text, printed)
        case _:
            raise AssertionError(f"nothing checks this block of {block.language or 'no language'}")
    return None


def commands(script):
    """Each command, with the exit code that it should give."""
    for line in script.replace("\\\n", " ").splitlines():
        stated = re.search(r"#.*exits with (\d+)", line)
        for command in re.sub(r"(^|\s)#.*", "", line).split("&&"):
            if command.strip():
                yield command.strip(), int(stated[1]) if stated else 0


def _run(command, expected):
    program, *arguments = shlex.split(command)
    if program == "cat":
        return "".join(Path(file).read_text(encoding="utf-8-sig") for file in arguments)
    assert program == "transeq", f"`{command}` is neither run nor listed in exempt.py"
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
        code = main(arguments)
    assert code == expected, f"`{command}` exits with {code}:\n{output.getvalue()}"
    return output.getvalue()


def _add_to(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", encoding="utf-8") as file:
        file.write(text)


def _validate(part):
    """It must be valid in some model, once the tables that it does not speak of are added."""
    faults = []
    for model, data in LEAST_DATA.items():
        replaced = {"links"} if "lanes" in part else {"demand"} if "classes" in part else set()
        tables = {key: file for key, file in data.items() if key not in replaced} | part.get("data", {})
        try:
            load({"model": model, **part, "data": tables})
        except InputError as error:
            faults.append(f"{model}: {error}")
    assert len(faults) < len(LEAST_DATA), "\n".join(["no model takes this", *faults])


def _compare(shown, printed):
    assert printed is not None, "this is the output of nothing"
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(shown, printed, flags), f"it prints:\n{printed}"
