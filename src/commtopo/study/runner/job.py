"""Run one step of the study: read its inputs, call it, and write what it returns.

Usage: python -m commtopo.study.runner.job JOB.json

The rules under `workflow/` write that file. Its `step` has the `function`, `parameters`, `source`
and `libraries`, and its `files` has the named `inputs` and `outputs`.
"""

import gc
import json
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, get_args, get_type_hints

if __name__ == "__main__":
    # Collecting garbage while the libraries load takes a third of a small job's time.
    gc.disable()

import pandas as pd
import xarray as xr
from pydantic import validate_call

from commtopo.core.atomic import write_text
from commtopo.core.errors import CommtopoError
from commtopo.core.netcdf import origin_texts, read_dataset, write_dataset
from commtopo.core.options import in_keys
from commtopo.study.runner.code_hash import software
from commtopo.study.runner.receipts import checksum, merge_settings, read_receipt, write_receipt

WATCHED = "watched"
"""The input for files that a step finds by its settings, and that must rerun it when edited."""
ORIGIN = "parameters", "libraries"


def run(step: dict[str, Any], files: dict[str, Any]) -> None:
    module, _, name = step["function"].rpartition(".")
    function: Callable[..., Any] = getattr(import_module(module), name)
    gc.freeze()
    gc.enable()
    checksums, origins = [], []

    def load(key: str, path: str) -> xr.Dataset | Path:
        checksums.append([path, checksum(path)])
        hint = Path if key == WATCHED else get_type_hints(function)[key]
        if _names_a_path(hint):
            origins.append(read_receipt(path))
            return Path(path)
        dataset = read_dataset(Path(path))
        origins.append({key: json.loads(dataset.attrs[key]) for key in ORIGIN})
        return dataset

    inputs = {
        key: load(key, paths) if isinstance(paths, str) else [load(key, path) for path in paths]
        for key, paths in files["inputs"].items()
    }
    inputs.pop(WATCHED, None)
    origin = {key: merge_settings([o.get(key, {}) for o in origins]) | step[key] for key in ORIGIN}
    checked = validate_call(config={"arbitrary_types_allowed": True})(function)
    result = checked(**inputs, **step["parameters"])
    if not software(step["function"]).items() <= step.items():
        raise CommtopoError("The source or a library changed while the study ran. Run it again.")
    for key, path in files["outputs"].items():
        _save(result[key] if isinstance(result, dict) else result, Path(path), origin)
        write_receipt(path, {**origin, "step": step, "inputs": checksums})


def _names_a_path(hint: Any) -> bool:
    return hint is Path or any(map(_names_a_path, get_args(hint)))


def _save(result: Any, path: Path, origin: dict[str, Any]) -> None:
    if isinstance(result, xr.Dataset):
        write_dataset(result, path, **origin)
    elif isinstance(result, pd.DataFrame):
        write_text(result.to_csv(index=False, lineterminator="\n"), path)
    elif isinstance(result, dict):
        # DVC takes everything in the file for a metric, except what is in a list.
        described = {**result, "provenance": [origin_texts(**origin)]}
        write_text(json.dumps(described, indent=2, allow_nan=False) + "\n", path)
    elif callable(result):
        result(path)
    else:
        result.save(path, json.dumps(origin, sort_keys=True))


def main(job: dict[str, Any]) -> None:
    def show(kind: str, message: object) -> None:
        # The keys come from the rules: importing the config would tie every job to all options.
        print(f"{kind}: {in_keys(str(message), job['keys'])}", file=sys.stderr)

    warnings.showwarning = lambda message, *_: show("Warning", message)
    try:
        run(job["step"], job["files"])
    except (CommtopoError, OSError) as error:
        show("Error", error)
        sys.exit(1)


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_bytes()))
