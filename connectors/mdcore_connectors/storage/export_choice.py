"""Choosing how a run is written to a folder or to object storage."""

import json
from typing import Literal

from mdcore_connectors.errors import SourceError
from mdcore_connectors.lakes.object_folder import ObjectFolder
from mdcore_connectors.location import Location
from mdcore_connectors.storage.export import Export, FileFormat
from mdcore_connectors.storage.lake_export import LakeExport
from mdcore_connectors.storage.lake_formats import DeltaExport, ManifestExport
from mdcore_connectors.storage.ledger import RunRow
from mdcore_connectors.storage.publication import Publication

Format = FileFormat | Literal["parquet_manifest", "delta"]


def export_for(
    target: Location, publication: Publication, form: Format, has_best: bool = False
) -> Export | LakeExport | None:
    """None for a database."""
    if target.is_database:
        if form in ("delta", "parquet_manifest"):
            raise SourceError(
                f"The format {form} is for a folder or object storage, and the destination is the "
                f"database {target}. Name a folder, such as out/, with --into (`destination.url`)."
            )
        return None
    if form == "delta":
        return DeltaExport(ObjectFolder.at(target), publication, has_best)
    if form == "parquet_manifest" or (form == "parquet" and target.kind == "lake"):
        return ManifestExport(ObjectFolder.at(target), publication, has_best)
    if target.kind == "lake":
        raise SourceError(
            f"The format {form} is for a local folder. For {target}, use --format parquet or delta."
        )
    return Export(target.path, publication.name, form, has_best)


def format_of(run: RunRow) -> Format:
    form: Format = json.loads(run.job).get("destination", {}).get("format", "parquet")
    return form


def latest_format(target: Location, publication: Publication) -> Format | None:
    """That of the name's latest run. No run starts while another format's files stand there."""
    if target.is_database or not publication.destination.has_ledger():
        return None
    runs = publication.destination.ledger.runs(name=publication.name)
    return next((format_of(run) for run in runs if not run.is_monitor), None)


def lake_in_use(target: Location, publication: Publication) -> LakeExport | None:
    form = latest_format(target, publication)
    export = export_for(target, publication, form) if form else None
    return export if isinstance(export, LakeExport) else None


def check_format_kept(
    target: Location, publication: Publication, export: Export | LakeExport
) -> None:
    """Raise if the name's readers would go on reading an old run in the format that it had."""
    form = latest_format(target, publication)
    before = export_for(target, publication, form) if form else None
    if before and type(before) is not type(export) and (paths := before.published_paths()):
        raise SourceError(
            f"{publication.name} is published in {target} with the format {form}. Keep that "
            f"format, choose another name with --name, or first delete {', '.join(paths)}."
        )
