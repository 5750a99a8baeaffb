"""Measures the manual's results, section by section: update.py [SECTION... | all | stale]

Without names it redoes each section whose inputs have changed. `stale` only lists those.

A section's inputs are the files of this project and of the test data that it imported or opened when it
last ran, and the versions of the numerical libraries. A module of simlab stands for its whole package.
Comments and docstrings do not count. `inputs.json` has each section's list and digest.
"""

import ast
import hashlib
import json
import os
import sys
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import Any

from pages import DATA, ROOT, SECTIONS, fill

import simlab
from simlab.support.versions import versions

MODULES = (
    "results",
    "suite",
    "tutorial",
    "humans",
    "hardware",
    "default_filter",
    "robots",
    "gaits",
    "verdicts",
    "power",
    "picture",
    "prediction",
    "engines",
    "learning",
)
RECORD = ROOT / "benchmarks" / "inputs.json"
OWN = ("simlab", "scenarios", "robots", "humans", "examples", "benchmarks", "tests")


def measure(module: str, name: str) -> tuple[dict[str, str], dict[str, Any]]:
    """In a new process: the text for each pair of markers, and the section's record."""
    opened: set[Any] = set()
    sys.addaudithook(lambda event, arguments: event == "open" and opened.add(arguments[0]))
    warnings.simplefilter("ignore", simlab.SimlabWarning)
    import_module(module)
    section, start = SECTIONS[name], perf_counter()
    content, seconds = section.measure(), round(perf_counter() - start)
    opened |= {getattr(each, "__dict__", {}).get("__file__") for each in list(sys.modules.values())}
    paths = (Path(each).resolve() for each in list(opened) if isinstance(each, str | Path))
    inputs = sorted({*filter(None, map(name_of, paths)), *section.reads})
    record = {"seconds": seconds, "digest": digest_of(inputs), "inputs": inputs}
    return content if isinstance(content, dict) else {name: content}, record


def name_of(path: Path) -> str | None:
    """Of an input, as a pattern under the project or, behind `data/`, under the test data."""
    if not path.is_file() or "__pycache__" in path.parts or path == Path(__file__).resolve():
        return None
    if path.is_relative_to(DATA.resolve()):
        return f"data/{path.relative_to(DATA.resolve()).as_posix()}"
    if not any(path.is_relative_to(ROOT / each) for each in OWN):
        return None
    whole = path.suffix == ".py" and path.is_relative_to(ROOT / "simlab")
    return (path.with_name("*.py") if whole else path).relative_to(ROOT).as_posix()


def digest_of(inputs: list[str]) -> str:
    digest = hashlib.sha256(json.dumps(versions() | {"simlab": ""}).encode())
    for name in inputs:
        folder = DATA if name.startswith("data/") else ROOT
        for path in sorted(folder.glob(name.removeprefix("data/"))):
            digest.update(path.name.encode() + essence_of(path))
    return digest.hexdigest()[:16]


def essence_of(path: Path) -> bytes:
    """Of the package, the code. Of a page, what its readers run. Of the rest, everything."""
    if path.suffix == ".md":
        return repr(import_module("manual").blocks(path, "sh", "python", "diff")).encode()
    if path.suffix != ".py" or not path.is_relative_to(ROOT / "simlab"):
        return path.read_bytes()
    tree = ast.parse(path.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return ast.unparse(tree).encode()


def chosen(names: list[str], records: dict[str, Any]) -> list[str]:
    """The longest first, so that the cores end together."""
    if unknown := set(names) - {*SECTIONS, "all", "stale"}:
        sys.exit(f"no section {min(unknown)}. There are: {', '.join(SECTIONS)}.")
    if names in ([], ["stale"]):
        same = [key for key, old in records.items() if digest_of(old["inputs"]) == old["digest"]]
        names = [name for name in SECTIONS if name not in same]
    found = [name for name in SECTIONS if name in names or "all" in names]
    return sorted(found, key=lambda name: -records.get(name, {}).get("seconds", 0))


def main(names: list[str]) -> None:
    for module in MODULES:
        import_module(module)
    records = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    due, failed, start = chosen(names, records), [], perf_counter()
    print(f"To measure: {', '.join(due) or 'nothing'}.", flush=True)
    if names == ["stale"] or not due:
        return
    # Each section has one core, unless there are fewer sections than cores.
    cores = int(os.environ.get("LOKY_MAX_CPU_COUNT") or os.cpu_count() or 1)
    os.environ |= {
        "LOKY_MAX_CPU_COUNT": str(max(cores // len(due), 1)),
        "OPENBLAS_NUM_THREADS": "1",
    }
    with ProcessPoolExecutor(cores, get_context("spawn"), max_tasks_per_child=1) as pool:
        running = {pool.submit(measure, SECTIONS[n].measure.__module__, n): n for n in due}
        for future in as_completed(running):
            name = running[future]
            if error := future.exception():
                traceback.print_exception(error)
                failed.append(name)
                continue
            contents, records[name] = future.result()
            for marker, content in contents.items():
                fill(SECTIONS[name].page, marker, content)
            rows = (f'"{key}": {json.dumps(records[key])}' for key in SECTIONS if key in records)
            RECORD.write_text("{\n" + ",\n".join(rows) + "\n}\n")
            print(f"{name} took {records[name]['seconds']} s.", flush=True)
    print(f"In all, {(perf_counter() - start) / 60:.1f} minutes.")
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main(sys.argv[1:])
