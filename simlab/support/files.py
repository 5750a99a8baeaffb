"""Reading text as people save it, and writing files that are whole or absent."""

import codecs
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simlab.errors import InputError
from simlab.support.messages import warn

MEGABYTE = 2**20
PARTIAL_SUFFIX = ".partial"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_readable(path: Path, limit: int) -> None:
    """Refuse a file that is missing, empty or larger than `limit` bytes, before reading it."""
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
    """The encoding that the first bytes show: a byte-order mark, bare UTF-16, UTF-8 or Windows."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_text(path: Path, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with every line ending as a newline."""
    check_readable(path, limit)
    data = path.read_bytes()
    text = data.decode(encoding_of(data), errors="replace")
    if "\0" in (whole := text.rstrip("\0 \t\r\n")) or (text.strip() and not whole):
        raise InputError(f"{path}: this is not a text file.")
    if "\0" in text:
        warn(f"{path}: it ends in NUL bytes, which are ignored. Check that nothing is missing.")
        text = whole
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def write_error(path: Path, error: OSError) -> InputError:
    cause = os.strerror(error.errno) if error.errno else str(error)
    return InputError(f"{path}: cannot write: {cause}.")


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Give a temporary name beside `path`, and rename it to `path` once the block has ended."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give the name of a file.")
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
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
    """The same for a folder, which the block makes. One that holds anything is never replaced."""
    if path.is_file() or (path.is_dir() and any(path.iterdir())):
        raise InputError(f"{path}: it exists already; give a new or empty folder.")
    target = path.resolve()
    holder = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    try:
        holder.mkdir(parents=True)
        yield holder / target.name
        (holder / target.name).replace(target)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        shutil.rmtree(holder, ignore_errors=True)


def as_text(cell: str) -> str:
    """A CSV cell that no spreadsheet takes for a formula."""
    return f"'{cell}" if cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r") else cell


def write_file(path: Path, content: str | bytes) -> None:
    with atomic_file(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"{path}: this is a file; give the name of a folder.") from None
    except OSError as error:
        raise write_error(path, error) from error
