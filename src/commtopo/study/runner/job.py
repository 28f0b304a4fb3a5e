"""Run one step of the study: read its inputs, call it, and write what it returns.

Usage: python -m commtopo.study.runner.job STEP FILES

STEP is JSON with the step's `function`, `parameters`, `source` and `libraries`. FILES is JSON with
its named `inputs` and `outputs`. The rules under `commtopo/workflow` write both.
"""

import gc
import json
import shutil
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, get_type_hints

if __name__ == "__main__":
    # Collecting garbage while the libraries load takes a third of a small job's time.
    gc.disable()

import pandas as pd
import xarray as xr
from pydantic import validate_call

from commtopo.core.atomic import atomic_path, write_text
from commtopo.core.errors import CommtopoError
from commtopo.core.netcdf import origin_texts, parameters_of, read_dataset, write_dataset
from commtopo.study.runner.code_hash import software
from commtopo.study.runner.receipts import checksum, merge_settings, write_receipt


def run(step: dict[str, Any], files: dict[str, Any]) -> None:
    module, _, name = step["function"].rpartition(".")
    function: Callable[..., Any] = getattr(import_module(module), name)
    gc.freeze()
    gc.enable()
    checksums, datasets = [], []

    def load(key: str, path: str) -> xr.Dataset | Path:
        checksums.append([path, checksum(path)])
        if get_type_hints(function)[key] in (Path, list[Path]):
            return Path(path)
        datasets.append(read_dataset(Path(path)))
        return datasets[-1]

    inputs = {
        key: load(key, paths) if isinstance(paths, str) else [load(key, path) for path in paths]
        for key, paths in files["inputs"].items()
    }
    parameters = merge_settings([parameters_of(dataset) for dataset in datasets])
    libraries = merge_settings([json.loads(dataset.attrs["libraries"]) for dataset in datasets])
    origin = {
        "parameters": parameters | step["parameters"],
        "libraries": libraries | step["libraries"],
    }
    checked = validate_call(config={"arbitrary_types_allowed": True})(function)
    result = checked(**inputs, **step["parameters"])
    if not software(step["function"]).items() <= step.items():
        raise CommtopoError("The source or a library changed while the study ran. Run it again.")
    for key, path in files["outputs"].items():
        _save(result[key] if isinstance(result, dict) else result, Path(path), origin)
        write_receipt(path, {**origin, "step": step, "inputs": checksums})


def _save(result: Any, path: Path, origin: dict[str, Any]) -> None:
    if isinstance(result, xr.Dataset):
        write_dataset(result, path, **origin)
    elif isinstance(result, pd.DataFrame):
        write_text(result.to_csv(index=False, lineterminator="\n"), path)
    elif isinstance(result, dict):
        # DVC takes everything in the file for a metric, except what is in a list.
        described = {**result, "provenance": [origin_texts(**origin)]}
        write_text(json.dumps(described, indent=2, allow_nan=False) + "\n", path)
    elif isinstance(result, Path):
        with atomic_path(path) as scratch:
            shutil.copyfile(result, scratch)
    else:
        result.save(path, json.dumps(origin, sort_keys=True))


if __name__ == "__main__":
    warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
    try:
        run(*map(json.loads, sys.argv[1:]))
    except (CommtopoError, OSError) as error:
        sys.exit(f"Error: {error}")
