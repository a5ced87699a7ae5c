import ast
from collections import Counter

from tests.command import ROOT


def test_no_type_name_has_two_meanings():
    names = []
    for file in (ROOT / "qnoise").rglob("*.py"):
        for node in ast.parse(file.read_text(encoding="utf-8")).body:
            targets = getattr(node, "targets", [getattr(node, "target", None)])
            names += (
                [node.name]
                if isinstance(node, ast.ClassDef)
                else [getattr(each, "id", "") for each in targets]
            )
    types = Counter(name for each in names if (name := each.lstrip("_"))[:1].isupper() and not name.isupper())
    assert len(types) > 200 and [name for name, count in types.items() if count > 1] == []
