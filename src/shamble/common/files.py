"""Reading users' files in any usual encoding, and writing ours atomically."""

import codecs
import errno
import hashlib
import os
import secrets
import time
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.words import quoted

PathLike = str | os.PathLike[str]

ENDINGS = (".csv", ".json", ".nc", ".html", ".png", ".svg", ".pdf")
RUN_ENDINGS = (".gif", ".mp4", ".graphml", ".xml")
"""For simulations alone."""
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
LARGEST_INPUT_MEGABYTES = 2000
SECONDS_BETWEEN_TRIES = (0.05, 0.2, 0.5)
OTHER_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]


def read_bytes(path: PathLike, most_megabytes: int) -> bytes:
    most = most_megabytes * 2**20
    try:
        with Path(path).open("rb") as file:
            # Asking for `most` outright would reserve that much memory.
            size = os.fstat(file.fileno()).st_size
            content = b"" if size > most else file.read((size or min(most, 2**27)) + 1)
    except (FileNotFoundError, ValueError):
        raise ShambleError(f"There is no file {quoted(path, 200)}.") from None
    except OSError as error:
        raise ShambleError(f"Cannot read {quoted(path, 200)}: {error.strerror}.") from None
    if max(size, len(content)) > most:
        raise ShambleError(f"{path} is larger than the limit of {most_megabytes} MB.")
    return content


class Dialect(NamedTuple):
    """How a table is written. Whatever is not given is worked out from the file."""

    sheet: str | int | None = None
    decimal: str | None = None
    encoding: str | None = None


class Input(NamedTuple):
    """A file that a model names. As a key, it changes whenever the file does."""

    name: str
    content: bytes | None = None
    """Present if the file travels with the model."""
    sha256: str = ""
    """Present if the file must be the one that a fit was made with."""
    stamp: tuple[int, int] = (0, 0)
    sidecars: tuple["Input", ...] = ()
    """Files beside it that say how to read it."""
    dialect: Dialect = Dialect()

    def stamped(self) -> "Input":
        if self.content is not None or not os.access(self.name, os.F_OK):
            return self
        found = Path(self.name).stat()
        return self._replace(stamp=(found.st_mtime_ns, found.st_size))

    def read(self) -> bytes:
        if self.content is not None:
            return self.content
        content = read_bytes(self.name, LARGEST_INPUT_MEGABYTES)
        if self.sha256 and hashlib.sha256(content).hexdigest() != self.sha256:
            raise ShambleError(
                f"{self.name} has changed since the fit was made. Restore it, or fit again."
            )
        return content


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """The text of a file, with Unix line ends and composed accents."""
    encoding = encoding or _detect_encoding(content, name)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ShambleError(f"There is no encoding called {quoted(encoding)}.") from None
    except UnicodeError as error:
        raise ShambleError(f"{name} is not {encoding} text: {error}.") from None
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = text.replace("\r", "\n").rstrip("\x00\x1a")
    if "\x00" in text:
        raise ShambleError(f"{name} is not a text file.")
    return unicodedata.normalize("NFC", text)


def is_unicode(content: bytes) -> bool:
    with suppress(UnicodeDecodeError):
        return content.startswith((*BYTE_ORDER_MARKS,)) or bool(content.decode("utf-8"))
    return False


def _detect_encoding(content: bytes, name: str) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        if b"\x00" in content:
            raise ShambleError(f"{name} is not a text file.") from None
        encoding = _guess_code_page(content)
        note(
            "guessed-encoding",
            f"{name} is not UTF-8, so it was read as {encoding}. Check any accented names.",
        )
        return encoding
    return "utf-8"


def _guess_code_page(content: bytes) -> str:
    # Western text has an accent here and there, too few for statistics; other scripts have runs.
    if b"hhh" in content.translate(b"l" * 128 + b"h" * 128):
        from charset_normalizer import from_bytes

        if best := from_bytes(content, cp_isolation=OTHER_CODE_PAGES).best():
            return best.encoding
    return "latin-1" if set(content) & set(b"\x81\x8d\x8f\x90\x9d") else "cp1252"


def check_writable(path: PathLike) -> None:
    """Fail before long work rather than after it."""
    folder = Path(path).parent
    if Path(path).is_dir():
        raise ShambleError(f"Cannot write {path}: it is a folder.")
    if not folder.is_dir():
        raise ShambleError(f"Cannot write {path}: there is no folder {quoted(folder, 200)}.")
    probe = folder / f".{secrets.token_hex(6)}.part"
    try:  # on Windows, os.access says that every folder is writable
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        is_denied = error.errno in (errno.EACCES, errno.EPERM, errno.EROFS)
        problem = "its folder is read-only" if is_denied else error.strerror
        raise ShambleError(f"Cannot write {path}: {problem}.") from None


def make_folder(path: PathLike) -> None:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ShambleError(f"Cannot make the folder {path}: {error.strerror}.") from None


class KeptElsewhereError(ShambleError):
    """The file could not be replaced, so the result is under another name."""


@contextmanager
def drafted(path: PathLike, is_precious: bool = True) -> Iterator[Path]:
    """A draft to write beside the file, which takes the file's place only once it is whole.

    One that is not precious can be made again, so does not wait for the disk.
    """
    check_writable(path)
    target = Path(path).resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}.part{target.suffix}")
    is_kept = False
    try:
        yield draft
        if is_precious:
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        is_kept = is_precious
        _replace(draft, target)
    except OSError as error:
        problem = f"Cannot write {path}: {error.strerror or error}."
        if not is_kept:
            raise ShambleError(problem) from None
        raise KeptElsewhereError(
            f"{problem} Is it open in another program? The result is in "
            f"{_set_aside(draft, target)}."
        ) from None
    finally:
        if not is_kept:
            with suppress(OSError):
                draft.unlink(missing_ok=True)


def _replace(draft: Path, target: Path) -> None:
    """On Windows, a virus scanner or a search index may hold either file for a moment."""
    for seconds in SECONDS_BETWEEN_TRIES:
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(seconds)
    draft.replace(target)


def _set_aside(draft: Path, target: Path) -> Path:
    others = (target.with_stem(f"{target.stem}-{number}") for number in range(2, 1000))
    with suppress(OSError, StopIteration):
        return draft.rename(next(other for other in others if not other.exists()))
    return draft


def is_same_file(one: PathLike, other: PathLike) -> bool:
    """Whatever the links, and on a disk that ignores the case or the composition of names."""
    with suppress(OSError, ValueError):
        return Path(one).samefile(other)
    return False


def write_bytes(path: PathLike, content: bytes | memoryview) -> None:
    with drafted(path) as draft:
        draft.write_bytes(content)


def write_text(path: PathLike, text: str) -> None:
    write_bytes(path, text.encode("utf-8", errors="replace"))
