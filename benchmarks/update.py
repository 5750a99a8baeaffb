"""Measure sections of the manual's results and write them into its pages.

Usage: update.py [SECTION... | all]

Without arguments, it lists the sections and measures nothing.
"""

import os
import sys
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from importlib import import_module
from multiprocessing import get_context
from time import perf_counter

from pages import SECTIONS, fill

import simlab

MODULES = (
    "results",
    "suite",
    "tutorial",
    "humans",
    "dataset_splits",
    "hardware",
    "robot_calibration",
    "default_filter",
    "robots",
    "gaits",
    "motion_tracking",
    "verdicts",
    "power",
    "picture",
    "prediction",
    "fitted_world",
    "engines",
    "learning",
    "allan_analysis",
    "centroidal",
    "log_gaps",
    "log_checks",
    "whole_body_filter",
    "odometry_filter",
    "whole_body",
)


def measure(module: str, name: str) -> tuple[dict[str, str], float]:
    """Measure one section in a worker process.

    Returns:
        The text for each pair of markers in the section's page, and the time taken (s).
    """
    warnings.simplefilter("ignore", simlab.SimlabWarning)
    import_module(module)
    start = perf_counter()
    content = SECTIONS[name].measure()
    texts = content if isinstance(content, dict) else {name: content}
    return texts, perf_counter() - start


def print_sections() -> None:
    """Print every section with its page and its duration, and say how to choose among them."""
    pages = {name: os.path.normpath(f"docs/{section.page}") for name, section in SECTIONS.items()}
    name_width, page_width = max(map(len, pages)), max(map(len, pages.values()))
    print(f"{'Section':<{name_width}}  {'Page':<{page_width}}  Minutes on one core")
    for name, page in pages.items():
        print(f"{name:<{name_width}}  {page:<{page_width}}  {SECTIONS[name].minutes:>3}")
    print('\nTo measure some sections, name them: make results SECTIONS="power robots"')
    print("To measure every section: make results SECTIONS=all")


def select_sections(names: list[str]) -> list[str]:
    """Return the requested sections, slowest first so that the cores finish at similar times."""
    unknown = set(names) - {*SECTIONS, "all"}
    if unknown:
        sys.exit(f"There is no section {min(unknown)}. The sections are: {', '.join(SECTIONS)}.")
    selected = [name for name in SECTIONS if name in names or "all" in names]
    return sorted(selected, key=lambda name: SECTIONS[name].minutes, reverse=True)


def main(names: list[str]) -> None:
    """Measure the named sections in parallel, and write each into its page as it finishes."""
    for module in MODULES:
        import_module(module)
    if not names:
        print_sections()
        return
    selected = select_sections(names)
    print(f"To measure: {', '.join(selected)}.", flush=True)
    # Each section has one core, unless there are fewer sections than cores.
    cores = int(os.environ.get("LOKY_MAX_CPU_COUNT") or os.cpu_count() or 1)
    os.environ |= {
        "LOKY_MAX_CPU_COUNT": str(max(cores // len(selected), 1)),
        "OPENBLAS_NUM_THREADS": "1",
    }
    failed, start = [], perf_counter()
    with ProcessPoolExecutor(cores, get_context("spawn"), max_tasks_per_child=1) as pool:
        running = {
            pool.submit(measure, SECTIONS[name].measure.__module__, name): name for name in selected
        }
        for future in as_completed(running):
            name = running[future]
            error = future.exception()
            if error:
                traceback.print_exception(error)
                failed.append(name)
                continue
            texts, seconds = future.result()
            for marker, text in texts.items():
                fill(SECTIONS[name].page, marker, text)
            print(f"{name} took {seconds / 60:.1f} minutes.", flush=True)
    print(f"In all, it took {(perf_counter() - start) / 60:.1f} minutes.")
    if failed:
        sys.exit(f"These sections failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main(sys.argv[1:])
