"""The manual's code blocks, and a reader who follows them."""

import re
import shlex
from pathlib import Path

from tests.command import ROOT, command

RECIPES = ROOT / "docs" / "recipes.md"
BLOCK = re.compile(r"^(<!-- not run -->\n)?```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
_PICTURE = re.compile(r"\((images/recipes/(\w+)\.png)\)")


def blocks(text, *languages):
    """Each block that is meant to run, padded so that errors name the page's own lines."""
    for found in BLOCK.finditer(text):
        if found[2] in languages and not found[1]:
            yield found[2], "\n" * text.count("\n", 0, found.start(3)) + found[3]


def commands(code):
    """The words after `qnoise` in each line of a shell block."""
    for line in re.findall(r"^(?:\$ )?(?:scripts/)?qnoise (\w.*)", code.replace("\\\n", ""), re.MULTILINE):
        yield shlex.split(re.split(r" [>|&]", line)[0], comments=True)


def save_model(code):
    """In the current folder, under the file name in its first line if it has one."""
    named = re.match(r"\s*# ([\w-]+\.toml)\n", code)
    path = Path(named[1] if named else "model.toml")
    path.write_text(code, encoding="utf-8")
    return path


def recipes():
    """The text of each recipe, by the name of its first picture."""
    found, line = {}, 0
    for section in re.split(r"^(?=## )", RECIPES.read_text(encoding="utf-8"), flags=re.MULTILINE):
        if section.startswith("## "):
            found[_PICTURE.search(section)[2]] = "\n" * line + section
        line += section.count("\n")
    return found


def follow(text):
    """Save the models and run the code in the current folder. Returns Python's names, and each output."""
    names, printed = {"__name__": "__main__"}, []
    for language, code in blocks(text, "toml", "sh", "python"):
        if language == "toml":
            save_model(code)
        elif language == "python":
            exec(compile(code, RECIPES, "exec"), names)
        else:
            for words in commands(code):
                printed.append(command(*words))
                assert printed[-1].status == 0, printed[-1].err
    return names, printed


def pictures(text):
    """For each picture that a recipe shows, the file that it drew: NAME.png, or the main one in NAME/."""
    found = {}
    for link, name in _PICTURE.findall(text):
        files = [f"{name}.png", *(f"{name}/{stem}.png" for stem in ("spectrum", "sweep", "populations"))]
        found[link] = next(Path(file) for file in files if Path(file).exists())
    return found
