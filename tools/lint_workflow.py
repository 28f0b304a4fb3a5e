"""Runs `snakemake --lint` on a simulated and a measured study, with one lint waived.

That lint asks each rule for a conda environment or a container. Ours would never use one: a job
runs in the Python that runs Snakemake, and its result names the libraries that it used.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

WAIVED = "* Specify a conda environment or container for each rule."


def has_lints(*arguments: str | Path) -> bool:
    command = [sys.executable, "-m", "snakemake", "--lint", *arguments]
    run = subprocess.run(command, capture_output=True, text=True)
    # Snakemake 9 prints text even under `--lint json`.
    lints = [line.strip() for line in run.stderr.splitlines() if line.startswith("    * ")]
    failed = any(not lint.startswith(WAIVED) for lint in lints) or (run.returncode and not lints)
    print(run.stderr if failed else f"No lints, apart from {len(lints)} rules without conda.")
    return bool(failed)


with tempfile.TemporaryDirectory() as folder:
    measured = Path(folder, "measured.yaml")
    measured.write_text(
        "measured: {files: [tests/cases/paper.csv]}\ndesign: {costs: [1], jobs: 2}\n"
    )
    sys.exit(any([has_lints(), has_lints("--configfile", measured)]))
