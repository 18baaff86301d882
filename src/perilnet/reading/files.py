"""A table from a file, which is known by its content, whatever its name ends in."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from perilnet import limits
from perilnet.errors import PerilnetError
from perilnet.reading.decoding import wide_encoding
from perilnet.reading.delimited import read_delimited
from perilnet.reading.sas_stata import is_sas_or_stata, read_sas_or_stata
from perilnet.reading.table import Request, Table

BATCH_ROWS, BATCH_BYTES = 2**20, 2**25
_LONGEST_CELL = 200  # lines
_PARQUET = b"PAR1"
_GZIP = b"\x1f\x8b"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_file(request: Request) -> Table:
    """Give the whole table in the file or the Parquet folder that the `request` names."""
    with _plain_errors(request):
        return _read_whole(Path(request.name), request)


def read_file_batches(request: Request, share: float) -> Iterator[Table]:
    """Give it in parts that have a `share` of the usual size. Workbooks and UTF-16 come whole."""
    size, rows = int(share * BATCH_BYTES), int(share * BATCH_ROWS)
    with _plain_errors(request):
        path = Path(request.name)
        if _is_parquet(path):
            yield from _read_parquet(path, request, rows)
            return
        with path.open("rb") as file:
            if path.is_file() and is_sas_or_stata(file.peek()):
                yield from read_sas_or_stata(file, request, rows)
                return
            stream = gzip.open(file) if file.peek(4).startswith(_GZIP) else file  # noqa: SIM115
            head = stream.read(size)
            is_binary = head.startswith((_PARQUET, *_WORKBOOKS)) or is_sas_or_stata(head)
            if is_binary or wide_encoding(head) or b"\n" not in head:
                yield _read_whole(path, request)
            else:
                yield from read_delimited(_blocks(head, stream, size), request)


def sheet_names(path: str) -> list[str]:
    """None, unless it is a sound workbook."""
    from python_calamine import CalamineError, CalamineWorkbook

    with suppress(OSError, CalamineError), Path(path).open("rb") as file:
        if file.peek(4).startswith(_WORKBOOKS):
            return CalamineWorkbook.from_filelike(file).sheet_names
    return []


def _blocks(block: bytes, stream: io.BufferedIOBase, size: int) -> Iterator[bytes]:
    """Each ends with a line, and where a stray quote does not hide that, with a whole row."""
    while block:
        lines = [block, stream.readline()]
        quotes = sum(line.count(b'"') for line in lines if b'"' in line)
        while quotes % 2 and lines[-1] and len(lines) < _LONGEST_CELL:
            lines.append(stream.readline())
            quotes += lines[-1].count(b'"')
        yield b"".join(lines)
        block = stream.read(size)


@contextmanager
def _plain_errors(request: Request) -> Iterator[None]:
    if not request.name or "\0" in request.name:
        raise PerilnetError(f"{request.name!r} is no path. Name the file that holds the table.")
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise request.error("this gzip file is damaged or cut short. Copy it again.") from None
    except OSError as error:
        where = "" if Path(request.name).is_absolute() else f" Paths start from {Path.cwd()}."
        raise request.error(f"cannot read it ({error.strerror or error}).{where}") from None


def _read_whole(path: Path, request: Request) -> Table:
    if _is_parquet(path):
        return next(_read_parquet(path, request))
    with path.open("rb") as file:
        start = file.peek(4)
        request.limit_bytes(path.stat().st_size)
        content = _unzip(file, request) if start.startswith(_GZIP) else file.read()
    if content.startswith(_PARQUET):
        return next(_read_parquet(content, request))
    if content.startswith(_WORKBOOKS):
        from perilnet.reading.excel import read_workbook

        return read_workbook(content, request)
    if is_sas_or_stata(content):
        return next(read_sas_or_stata(io.BytesIO(content), request, size=None))
    return next(read_delimited([content], request))


def _unzip(file: io.BufferedReader, request: Request) -> bytes:
    content = io.BytesIO()
    with gzip.open(file) as packed:
        while chunk := packed.read(min(1 << 24, limits.MAX_BYTES)):
            content.write(chunk)
            request.limit_bytes(content.tell())
    return content.getvalue()


def _read_parquet(
    source: Path | bytes, request: Request, size: int | None = None
) -> Iterator[Table]:
    from perilnet.reading.parquet import read_parquet  # late, since it needs pyarrow

    return read_parquet(source, request, size)


def _is_parquet(path: Path) -> bool:
    """A folder can be nothing else. A pipe cannot be one, and would lose what is read from it."""
    if not path.is_file():
        return path.is_dir()
    with path.open("rb") as file:
        return file.read(4) == _PARQUET
