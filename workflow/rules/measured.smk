"""The user's own measurements, in place of a simulated plant."""

import re

for name in study.measured.files:
    if not Path(name).is_file():
        sys.exit(f"measured.files: {name} is not a file. `dvc pull` fetches archived files.")

# DVC archives measured/ itself. A file from anywhere else is archived as a copy.
COPIES = {
    f"copy_{number}": f"data/measured/{number}_" + re.sub(r"[^\w.-]", "_", Path(name).name)
    for number, name in enumerate(study.measured.files, start=1)
    if not Path(name).resolve().is_relative_to(Path("measured").absolute())
}


rule read_measurements:
    """Read the measured files into one record, and show any warning about them."""
    input:
        files=measured_files,
    output:
        records="data/records.nc",
        **COPIES,
    params:
        step=step("study.steps.measured.read", measured=study.measured),
        files=files,
    log:
        "logs/read_measurements.log",
    conda:
        "../envs/commtopo.yaml"
    shell:
        RUN_STEP + " && cat {log:q} >&2"
