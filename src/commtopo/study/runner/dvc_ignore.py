"""The lines of .dvcignore that show DVC the rules' outputs and receipts, and nothing else.

DVC reads the file again after a stage's command, so it archives what the same run has listed.
Receipts are listed one by one too, so that a checkout leaves or takes a file with its receipt.
"""

import re
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from commtopo.core.atomic import write_text
from commtopo.study.runner.dvc_files import text_of
from commtopo.study.runner.receipts import OUTPUT_FOLDERS, RECEIPTS, receipt_path

IGNORES = Path(".dvcignore")
BLOCK = re.compile(r"^# commtopo: begin.*?^# commtopo: end\n?", re.S | re.M)
HEADING = """\
# commtopo: begin. Each run rewrites these lines, so add your own below them.
# `dvc exp run` deletes or reverts all that DVC sees in these folders. It sees only rules' outputs.
"""


def has_block(folder: Path) -> bool:
    return bool(BLOCK.search(text_of(folder / IGNORES)))


def show_only(outputs: Iterable[str]) -> None:
    """Rewrite the working folder's block. One without it is not DVC's, or awaits `upgrade`."""
    before = text_of(IGNORES)
    if has_block(Path()) and (after := with_block(before, outputs)) != before:
        write_text(after, IGNORES)


def with_block(text: str, outputs: Iterable[str]) -> str:
    """Return the text of a .dvcignore with the block for these outputs, in place of any other."""
    names = {name for output in outputs for name in (output, receipt_path(output).as_posix())}
    lines = HEADING.splitlines()
    for top in (*OUTPUT_FOLDERS, RECEIPTS.name):
        shown = sorted(name for name in names if name.startswith(f"{top}/"))
        folders = {folder for name in shown for folder in PurePosixPath(name).parents}
        # To show a folder is to show all in it, so each level is hidden anew.
        for depth in range(1, max((len(folder.parts) for folder in folders), default=1) + 1):
            lines.append(f"/{top}" + "/*" * depth)
            lines += sorted(_line(str(f)) for f in folders if len(f.parts) == depth + 1)
        lines += map(_line, shown)
    block = "\n".join([*lines, "# commtopo: end\n"])
    replaced, found = BLOCK.subn(lambda _: block, text)
    return replaced if found else f"{text}\n{block}"


def shown_results() -> list[str]:
    """Return the files and folders directly in data/ and results/ that the block shows."""
    lines = {line for block in BLOCK.findall(text_of(IGNORES)) for line in block.splitlines()}
    names = (path.as_posix() for top in OUTPUT_FOLDERS for path in Path(top).glob("*"))
    return [name for name in names if _line(name) in lines]


def _line(name: str) -> str:
    escaped = re.sub(r"[\\*?\[\]]", r"\\\g<0>", name)
    # DVC strips each line, and has no escape for the end of one.
    return "!/" + re.sub(r"[\r\n]|\s\Z", "?", escaped)
