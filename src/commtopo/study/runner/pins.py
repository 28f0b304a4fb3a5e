"""The installed versions of all that a study needs, as a requirements file."""

from collections.abc import Iterable
from contextlib import suppress
from importlib.metadata import (
    Distribution,
    PackageNotFoundError,
    distribution,
    packages_distributions,
)

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

HEADING = "# commtopo itself is the wheel beside this file. README.md says how to install both.\n"


def pinned_requirements(imports: Iterable[str]) -> tuple[str, list[str]]:
    """Return the text for commtopo and these imports, and the packages that no index supplied."""
    providers = packages_distributions()
    needed = _closure(["commtopo", *(name for top in imports for name in providers.get(top, ()))])
    needed.pop("commtopo", None)
    lines, unpinned = [HEADING], []
    for name, found in sorted(needed.items()):
        # A local label, as in 2.1+cpu, names a build that a public index does not have.
        line = f"{name}=={Version(found.version).public}\n"
        # Conda's packages name the folder in which they were built, but are public releases.
        if found.read_text("direct_url.json") and "conda" not in (
            found.read_text("INSTALLER") or ""
        ):
            line = f"# Not from an index: {line}"
            unpinned.append(name)
        lines.append(line)
    return "".join(lines), unpinned


def _closure(names: Iterable[str]) -> dict[str, Distribution]:
    found, seen = dict[str, Distribution](), set[tuple[str, str]]()
    pending = [(name, "") for name in names]
    while pending:
        name, extra = pending.pop()
        if (name := canonicalize_name(name), extra) in seen:
            continue
        seen.add((name, extra))
        with suppress(PackageNotFoundError):
            found[name] = distribution(name)
            for needed in map(Requirement, found[name].requires or ()):
                if not needed.marker or needed.marker.evaluate({"extra": extra}):
                    pending += [(needed.name, part) for part in ("", *needed.extras)]
    return found
