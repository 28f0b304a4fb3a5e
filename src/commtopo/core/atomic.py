"""Writing a file so that it is either whole or absent."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

SCRATCH_FILES = ".*.[0-9]*.partial"
"""Matches what a killed writer leaves behind."""


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block ends without an error."""
    # A short name in ASCII suits every library, and no other thread or machine draws the same.
    scratch = path.with_name(f".{uuid.uuid4().hex}.{os.getpid()}.partial")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        if not error.errno or error.filename not in (None, str(scratch)):
            raise
        raise OSError(error.errno, f"Cannot write {path}: {error.strerror}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(text: str, path: Path) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def copy_file(source: Path, path: Path) -> None:
    with atomic_path(path) as scratch:
        shutil.copyfile(source, scratch)
