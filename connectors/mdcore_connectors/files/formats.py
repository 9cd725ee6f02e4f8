"""Telling a file's format. The content decides where it can, since files are often misnamed."""

import re
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePath

from mdcore_connectors.errors import SourceError

PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zip")
_BY_SUFFIX = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".psv", ".txt", ".dat", ".data"), "text"),
    **dict.fromkeys((".json", ".jsonl", ".ndjson", ".html", ".htm"), "text"),
    ".xls": "text",  # Without a workbook's signature, it is an export in CSV or HTML.
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".ods"), "workbook"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".feather", ".arrow", ".arrows", ".ipc"), "arrow"),
    **dict.fromkeys((".sav", ".zsav"), "sav"),
    **{f".{name}": name for name in ("orc", "dta", "por", "sas7bdat")},
    ".xpt": "xport",
}
TABLE_SUFFIXES = tuple(_BY_SUFFIX)
_SIGNATURES = {
    rb"PAR1": "parquet",
    rb"ARROW1\0|FEA1\0|\xff{4}": "arrow",
    rb"\xd0\xcf\x11\xe0": "workbook",
    rb"PK(\x03\x04|\x05\x06)": "zip",
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P)": "bzip2",
    rb"\xfd7zXZ\0": "xz",
    rb"\x28\xb5\x2f\xfd": "zstd",
    rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\0": "dta",
    rb"\$FL[23]@": "sav",
    rb"\0{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xport",
}
_UNREADABLE = {
    rb"%PDF-": "a PDF document. Export its table as CSV",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "a 7z, RAR or tar archive. Unpack it first",
    rb"Obj\x01": "an Avro file. Convert it to Parquet",
    rb"RD[XA][23]\n|X\n\0\0\0": "an R data file. Write it from R as CSV or Parquet",
    rb"\x89HDF": "an HDF5 file. Convert it to Parquet",
    rb"\x80[\x02-\x05]": "a Python pickle, which can run code. Write the table as Parquet",
    rb"\*\*COMPRESSED\*\* ": "a SAS CPORT file, which only SAS reads. Save it as .sas7bdat",
    rb"SQLite format 3\0|.{8}DUCK@\0": "a database. Unpack it, and name it .sqlite or .duckdb",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the data with git lfs pull",
}


@dataclass(frozen=True)
class DataFile:
    """A file to read. `name` is for messages, since `path` may be a temporary unpacked copy."""

    path: Path
    name: str

    @property
    def suffix(self) -> str:
        return PurePath(self.name).suffix.lower()


def format_of(file: DataFile) -> str:
    with file.path.open("rb") as stream:
        head = stream.read(512)
    if not head:
        raise SourceError(f"{file.name} is empty. Write or download it again.")
    for signature, name in _SIGNATURES.items():
        if re.match(signature, head):
            return "workbook" if name == "zip" and _is_workbook(file) else name
    for signature, what in _UNREADABLE.items():
        if re.match(signature, head, re.DOTALL):
            raise SourceError(f"{file.name} is {what}.")
    by_suffix = _BY_SUFFIX.get(file.suffix, "text")
    # Web applications save CSV and HTML under a workbook's name.
    return "text" if by_suffix == "workbook" and b"\0" not in head else by_suffix


def _is_workbook(file: DataFile) -> bool:
    try:
        with zipfile.ZipFile(file.path) as archive:
            names = set(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        names = set()
    is_named_so = _BY_SUFFIX.get(file.suffix) == "workbook"
    return is_named_so or bool(names & {"[Content_Types].xml", "xl/workbook.xml", "content.xml"})


def damaged(file: DataFile, what: str, error: BaseException) -> SourceError:
    cause = str(error).replace(str(file.path), file.name).partition("\n")[0]
    return SourceError(
        f"{file.name} cannot be read as {what} ({cause or type(error).__name__}). "
        "Write or download it again."
    )
