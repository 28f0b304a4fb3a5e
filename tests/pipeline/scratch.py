"""A scratch folder in which real make, Snakemake, DVC and git run."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tarfile
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

import yaml

from support import ROOT

BIN = Path(sys.executable).parent
MAKE = ("make", "INSTALLED=", f"BIN={BIN}")
"""The real Makefile, with the environment that runs the tests in place of a new one."""

DOWNLOADED = (
    *("Makefile", "Snakefile", "README.md", "dvc.*", ".git?*", ".dvcignore"),
    *(".dvc/config", ".dvc/.gitignore"),
    *("src/**/*", "workflow/**/*", "profiles/*/*", "config/*", "tools/*", "docs/*.md"),
    *("data/README.md", "results/README.md", "results/*.csv", "results/metrics.json"),
)
ARCHIVE = "commtopo-archive"
SUMMARIES = ("results/*.csv", "results/*.json", "results/figures/*")


@dataclass(frozen=True)
class Scratch:
    folder: Path
    config: str = "config/paper.yaml"
    home: Path | None = None

    def __truediv__(self, name):
        return self.folder / name

    def environment(self, **extra):
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("GIT_", "DVC_", "SNAKEMAKE_", "MAKE", "MFLAGS"))
        }
        identity = {
            f"GIT_{role}_{field}": value
            for role in ("AUTHOR", "COMMITTER")
            for field, value in (("NAME", "Test"), ("EMAIL", "test@example.invalid"))
        }
        source = self / "src" if (self / "src").exists() else ROOT / "src"
        return {
            **inherited,
            **identity,
            "HOME": str(self.home or self.folder.parent),
            # Fonts take seconds to index, so that cache is not left to each home.
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
            "GIT_CONFIG_GLOBAL": os.devnull,
            "DVC_GLOBAL_CONFIG_DIR": str(self.folder.parent / "dvc-config"),
            "DVC_SITE_CACHE_DIR": str(self.folder.parent / "dvc-state"),
            "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": str(source),
            **extra,
        }

    def start(self, *command, **environment):
        return subprocess.Popen(
            command,
            cwd=self.folder,
            env={k: v for k, v in self.environment(**environment).items() if v is not None},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    def run(self, *command, fails=False, **environment):
        """Return all that the command printed."""
        with self.start(*command, **environment) as process:
            printed, _ = process.communicate()
        assert bool(process.returncode) == fails, printed
        return printed

    def make(self):
        """Run `make`; return the outputs of the jobs that it ran."""
        return outputs_in(self.run(*MAKE))

    def would_make(self):
        return outputs_in(self.run("snakemake", "--dry-run"))

    def commit(self):
        self.run("git", "add", "--all")
        self.run("git", "commit", "--quiet", "--allow-empty", "--message", "Save")
        return self.run("git", "rev-parse", "HEAD").strip()

    def setting(self, key):
        value = yaml.safe_load((self / self.config).read_text())
        for part in key.split("."):
            value = value[part]
        return value

    def set(self, key, value):
        section = config = yaml.safe_load((self / self.config).read_text())
        *path, last = key.split(".")
        for part in path:
            section = section.setdefault(part, {})
        section[last] = value
        (self / self.config).write_text(yaml.safe_dump(config, sort_keys=False))

    def append(self, name, text="# An edit.\n"):
        with (self / name).open("a") as file:
            file.write(text)

    def files(self, *folders):
        paths = (
            path for name in folders or ("data", "results") for path in (self / name).rglob("*")
        )
        files = (path for path in paths if path.is_file() and path.name != "README.md")
        return {path.relative_to(self.folder).as_posix(): path for path in files}

    def contents(self, *folders):
        files = self.files(*folders).items()
        return {name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in files}

    def copy(self, parent):
        """Copy this folder and its archive."""
        for archive in self.folder.parent.glob("*-archive"):
            shutil.copytree(archive, parent / archive.name)
        return Scratch(shutil.copytree(self.folder, parent / "study", symlinks=True), self.config)

    def clone(self, name, *options):
        """Return a clone that is not beside this folder."""
        folder = self.folder.parent / "elsewhere" / name
        self.run("git", "clone", "--quiet", *options, ".", folder)
        return Scratch(folder, self.config, self.folder.parent)


def unpack(folder):
    """Copy what a study needs of the working tree, as a ZIP download would give it."""
    for pattern in DOWNLOADED:
        for path in ROOT.glob(pattern):
            if path.is_file():
                (copy := folder / path.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(path, copy)
    return Scratch(folder)


def checkout(folder):
    """Return a new repository of the working tree, whose study is the quick one."""
    unpack(folder)
    for stored in (
        folder / "dvc.lock",
        *folder.glob("results/*.csv"),
        *folder.glob("results/*.json"),
    ):
        stored.unlink(missing_ok=True)
    shutil.copy(ROOT / "config" / "quick.yaml", folder / "config" / "paper.yaml")
    scratch = Scratch(folder)
    scratch.run("git", "init", "--quiet")
    # Whatever remote the user has chosen, tests archive in their own home.
    scratch.run("dvc", "remote", "add", "--force", "--default", "archive", f"~/{ARCHIVE}")
    scratch.commit()
    return scratch


def outputs_in(printed):
    lines = re.findall(r"^    output: (.*)$", printed, re.MULTILINE)
    return {path for line in lines for path in line.split(", ")}


def matching(names, *patterns):
    return {name for name in names if any(fnmatch(name, pattern) for pattern in patterns)}


def released_study(folder, release=1):
    """Return the study that a release wrote and ran, committed and in DVC's cache."""
    with tarfile.open(ROOT / f"tests/release/{release}/study.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    scratch = Scratch(folder, "config.yaml")
    scratch.run("git", "init", "--quiet")
    scratch.run("dvc", "commit", "--force")
    scratch.commit()
    return scratch
