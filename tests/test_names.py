import ast
import re
from collections import Counter

from commtopo.control.kinds import KINDS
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


def test_no_file_but_the_table_compares_a_controllers_name():
    names = "|".join(KINDS)
    quoted = rf"""["']({names})["']"""
    comparing = re.compile(rf"(==|!=|\bin|\bcase) *[(\[{{]?{quoted}|{quoted} *(==|!=|(not )?in\b)")
    assert comparing.search('if controller == "arx":')
    files = [*(ROOT / "src").rglob("*.py"), *(ROOT / "workflow").rglob("*.smk")]
    assert [path.name for path in files if comparing.search(path.read_text("utf-8"))] == []
