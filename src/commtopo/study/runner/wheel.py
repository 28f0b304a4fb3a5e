"""The running commtopo as a wheel.

Receipts hash the source, so only this very copy takes a deposit's results as up to date.
"""

import base64
import csv
import hashlib
import io
from importlib.metadata import distribution
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from commtopo.study.runner.receipts import files

BESIDE_THE_SOURCE = "workflow", "profiles", "config/quick.yaml"
"""What pyproject.toml has a wheel take from a checkout."""
WHEEL = "Wheel-Version: 1.0\nGenerator: commtopo\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def build_wheel(home: Path) -> tuple[str, bytes]:
    """Return the name and bytes of the wheel of an installed package, or of a checkout."""
    package = home / "src/commtopo" if (home / "src/commtopo").is_dir() else home
    places = {"": package} | {name: home / name for name in BESIDE_THE_SOURCE}
    content = {
        Path("commtopo", name, file.relative_to(place)).as_posix(): file.read_bytes()
        for name, place in places.items()
        for file in files(place)
        if not file.name.startswith(".")
    }
    installed = distribution("commtopo")
    stem = f"commtopo-{installed.version}"
    for name in ("METADATA", "entry_points.txt", "licenses/LICENSE"):
        if text := installed.read_text(name):
            content[f"{stem}.dist-info/{name}"] = text.encode()
    content[f"{stem}.dist-info/WHEEL"] = WHEEL.encode()
    record = f"{stem}.dist-info/RECORD"
    rows = [(name, _hash(data), len(data)) for name, data in sorted(content.items())]
    csv.writer(listing := io.StringIO(), lineterminator="\n").writerows([*rows, (record, "", "")])
    with ZipFile(wheel := io.BytesIO(), "w") as archive:
        for name, data in (*sorted(content.items()), (record, listing.getvalue().encode())):
            archive.writestr(zip_entry(name), data)
    return f"{stem}-py3-none-any.whl", wheel.getvalue()


def zip_entry(name: str, *, is_program: bool = False) -> ZipInfo:
    """Return an entry that says nothing of when and on which system it was written."""
    entry = ZipInfo(name, date_time=(1980, 1, 1, 0, 0, 0))
    entry.create_system, entry.compress_type = 3, ZIP_DEFLATED
    entry.external_attr = (0o100755 if is_program else 0o100644) << 16
    return entry


def _hash(data: bytes) -> str:
    return "sha256=" + base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")
