"""Reading text files in any common encoding, and writing files atomically."""

import math
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from simlab.errors import InputError
from simlab.support.messages import warn

MEGABYTE = 2**20
PARTIAL_SUFFIX = ".partial"
# Latin-1 can decode any bytes, so one of these encodings always matches.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_DOS_END_OF_FILE = "\x1a"


def check_readable(path: Path, limit: int) -> None:
    """Raise an error if a file is missing, empty, unreadable or larger than `limit` bytes."""
    if not path.is_file():
        cause = "this is a folder, not a file" if path.is_dir() else "no such file"
        raise InputError(f"{path}: {cause}.")
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path}: the file is empty.")
    if size > limit:
        raise InputError(
            f"{path}: {size / MEGABYTE:,.1f} MiB is over the limit of {limit // MEGABYTE:,} MiB "
            "for this kind of file."
        )
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: no permission to read it.")


def encoding_of(head: bytes) -> str:
    """Detect the text encoding of the content of a file, or of its beginning."""
    import charset_normalizer

    # Logs and models are mostly numbers, so the options switch off the tests for natural language.
    # Scoring a single chunk makes the encodings tie on ASCII text, and UTF-8 wins a tie.
    match: Any = charset_normalizer.from_bytes(
        head,
        cp_isolation=_ENCODINGS,
        steps=1,
        chunk_size=4096,
        threshold=math.inf,
        language_threshold=math.inf,
        preemptive_behaviour=False,
    ).best()
    # The codec `utf-8-sig` also removes a byte order mark, if there is one.
    return "utf-8-sig" if match.encoding == "utf_8" else str(match.encoding)


def read_text(path: Path, limit: int) -> str:
    """Read a text file of at most `limit` bytes, and convert all its line endings to newlines."""
    check_readable(path, limit)
    data = path.read_bytes()
    text = data.decode(encoding_of(data), errors="replace")
    unpadded = text.rstrip("\0 \t\r\n")  # A crash can leave NUL bytes at the end of a file.
    has_only_padding = text.strip() and not unpadded
    if "\0" in unpadded or has_only_padding:
        raise InputError(f"{path}: this is not a text file.")
    if "\0" in text:
        warn(f"{path}: it ends in NUL bytes, which are ignored. Check that nothing is missing.")
        text = unpadded
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip(_DOS_END_OF_FILE)


def write_error(path: Path, error: OSError) -> InputError:
    """Return the error that tells the user why a path could not be written."""
    cause = os.strerror(error.errno) if error.errno else str(error)
    return InputError(f"{path}: cannot write: {cause}.")


def check_writable(path: Path, is_folder: bool = False) -> None:
    """Raise an error if a file, or the files of a folder, could not be written. Nothing is created.

    Call this before long work. It tries to write a temporary file, because permissions alone do not
    reveal a read-only or full file system.
    """
    try:
        if path.is_dir() and not is_folder:
            raise InputError(f"{path}: this is a folder; give the name of a file.")
        folders = [path, *path.parents] if is_folder else path.parents
        nearest_existing = next((folder for folder in folders if folder.exists()), Path())
        with tempfile.TemporaryFile(buffering=0, dir=nearest_existing) as trial:
            trial.write(b"0")
    except OSError as error:
        raise write_error(path, error) from error


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` if the block succeeds."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give the name of a file.")
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        # The content is flushed to the disk before the file gets its final name.
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield a temporary path at which to create a folder, and rename it to `path` on success.

    An existing folder is replaced only if it is empty.
    """
    if path.is_file() or (path.is_dir() and any(path.iterdir())):
        raise InputError(f"{path}: it exists already; give a new or empty folder.")
    target = path.resolve()
    staging_folder = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    try:
        staging_folder.mkdir(parents=True)
        yield staging_folder / target.name
        (staging_folder / target.name).replace(target)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        shutil.rmtree(staging_folder, ignore_errors=True)


def escape_formula(cell: str) -> str:
    """Escape a CSV cell so that a spreadsheet does not interpret it as a formula."""
    looks_like_formula = cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r")
    return f"'{cell}" if looks_like_formula else cell


def write_file(path: Path, content: str | bytes) -> None:
    """Write a file atomically, so that it is either complete or unchanged."""
    with atomic_file(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def make_folder(path: Path) -> None:
    """Create a folder and its parents, unless it exists already."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"{path}: this is a file; give the name of a folder.") from None
    except OSError as error:
        raise write_error(path, error) from error
