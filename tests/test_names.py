import ast
from collections import Counter

from support import ROOT


def type_names(path):
    """Yield a module's classes, aliases and type variables."""
    for node in ast.parse(path.read_text("utf-8")).body:
        if isinstance(node, ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            name = getattr(getattr(node, "target", None) or node.targets[0], "id", "")
            if name[:1].isupper() and not name.isupper():
                yield name


def test_no_type_name_is_defined_twice_or_hides_a_standard_one():
    names = [name for path in (ROOT / "src").rglob("*.py") for name in type_names(path)]
    assert {"Design", "Floats", "Cost"} <= set(names)
    counts = Counter([*names, "Path", "Sequence", "Mapping", "Counter"])
    assert [name for name, count in counts.items() if count > 1] == []
