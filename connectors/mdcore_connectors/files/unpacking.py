"""Taking a data file out of a zip archive or a compressed stream."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from contextlib import ExitStack
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError, suggestion
from mdcore_connectors.files.formats import (
    PACKED_SUFFIXES,
    TABLE_SUFFIXES,
    DataFile,
    damaged,
    format_of,
)
from mdcore_connectors.files.options import option

_PACKINGS = ("zip", "gzip", "bzip2", "xz", "zstd")
_MOST_LAYERS = 2
_MIB = 2**20
_ALWAYS_UNPACKED = 128 * _MIB
_NEVER_UNPACKED = 4096 * _MIB
_LARGEST_RATIO = 200
# zipfile raises RuntimeError for a method of compression that it lacks.
_DAMAGE = (EOFError, OSError, RuntimeError, ValueError)
_CODEC_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def largest_unpacked(packed: Path) -> int:
    """In bytes. Without a bound, a file of a few kilobytes could fill the disk and the memory."""
    return min(max(_LARGEST_RATIO * packed.stat().st_size, _ALWAYS_UNPACKED), _NEVER_UNPACKED)


def unpacked(
    file: DataFile, member: str | None, stack: ExitStack, notes: list[Note]
) -> tuple[DataFile, str]:
    """The data file itself, and its format. An unpacked copy lasts as long as `stack`."""
    limit, layers = largest_unpacked(file.path), list[str]()
    while (kind := format_of(file)) in _PACKINGS:
        if len(layers) == _MOST_LAYERS:
            raise SourceError(f"{file.name} is packed more than twice. Unpack it first.")
        layers.append(kind)
        copy = Path(stack.enter_context(TemporaryDirectory(prefix="mdcore-")), "unpacked")
        try:
            if kind == "zip":
                name = _unzip(file, member, copy, limit, notes)
            else:
                _copy(_decompressing(file.path, kind), copy, limit, file.name)
                name = Path(file.name).stem if file.suffix in PACKED_SUFFIXES else file.name
        except SourceError:
            raise
        except (*_DAMAGE, *_CODEC_DAMAGE) as error:
            raise damaged(file, kind, error) from None
        file = DataFile(copy, name)
    if member is not None and "zip" not in layers:
        raise SourceError(f"{file.name} is not in a zip archive. Leave out {option('member')}.")
    return file, kind


def _decompressing(path: Path, kind: str) -> BufferedIOBase:
    if kind == "gzip":
        return gzip.open(path)
    if kind == "bzip2":
        return bz2.open(path)
    if kind == "xz":
        return lzma.open(path)
    import pyarrow as pa

    stream: BufferedIOBase = pa.CompressedInputStream(pa.OSFile(str(path)), kind)
    return stream


def _copy(stream: IO[bytes] | BufferedIOBase, copy: Path, limit: int, name: str) -> None:
    with stream, copy.open("wb") as target:
        while block := stream.read(_MIB):
            if target.tell() + len(block) > limit:
                raise SourceError(
                    f"{name} unpacks to more than {limit // _MIB:,} MiB, the limit for a packed "
                    "file of its size. If you trust it, unpack it first."
                )
            try:
                target.write(block)
            except OSError as error:
                raise SourceError(
                    f"{name} cannot be unpacked into the temporary folder: {error.strerror}. "
                    "Make room there, or set TMPDIR to another."
                ) from None


def _unzip(file: DataFile, member: str | None, copy: Path, limit: int, notes: list[Note]) -> str:
    with zipfile.ZipFile(file.path) as archive:
        names = [
            entry.filename
            for entry in archive.infolist()
            if not entry.is_dir() and not PurePosixPath(entry.filename).name.startswith(".")
        ]
        if member is None:
            member = _only_table(names, file.name)
            if len(names) > 1:
                message = (
                    f"{member} was read from the {len(names):,} files of {file.name}. "
                    f"Choose another with {option('member')}."
                )
                notes.append(Note("member_chosen", message))
        elif member not in names:
            raise SourceError(f"{file.name} holds no {member!r}. {suggestion(member, names)}")
        if archive.getinfo(member).flag_bits & 1:
            raise SourceError(f"{file.name} has a password. Unpack it first.")
        _copy(archive.open(member), copy, limit, file.name)
    return member


def _only_table(names: list[str], archive_name: str) -> str:
    tables = [
        name
        for name in names
        if name.lower().endswith((*TABLE_SUFFIXES, *PACKED_SUFFIXES))
        and PurePosixPath(name).stem.lower() not in ("readme", "license", "licence")
    ] or names
    if len(tables) != 1:
        raise SourceError(
            f"{archive_name} holds {len(tables):,} files. Name the one to read with "
            f"{option('member')}. {suggestion('', tables)}"
        )
    return tables[0]
