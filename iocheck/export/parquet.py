"""Parquet tables with iocheck's metadata."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from iocheck.errors import InputError
from iocheck.export.formats import VERSIONS
from iocheck.export.whole_files import writing
from iocheck.options import PathLike


def as_metadata(facts: Mapping[str, Any]) -> dict[str, str]:
    """Text stays as it is, and everything else becomes JSON."""
    texts = {name: value if isinstance(value, str) else json.dumps(value) for name, value in facts.items()}
    return {name: text.encode(errors="replace").decode() for name, text in texts.items()}


def read_table(path: Path, *formats: str) -> tuple[Any, dict[str, str]]:
    """A table of one of these formats, and its metadata."""
    wanted = " or ".join(name.removeprefix("iocheck-").replace("io-log", "I/O log") for name in formats)
    try:
        # An open file, or pyarrow would take a name such as s3://x for an address.
        with open(path, "rb") as file:
            reader = pq.ParquetFile(file)
            metadata = {
                key.decode(): value.decode() for key, value in (reader.schema_arrow.metadata or {}).items()
            }
            if metadata.get("format") not in formats:
                raise InputError(f"{path} is a Parquet file, but no {wanted} of iocheck's")
            readable = [str(version + 1) for version in range(VERSIONS[metadata["format"]])]
            if metadata.get("format_version") not in readable:
                raise InputError(
                    f"{path} has format version {metadata.get('format_version')}, which this release cannot read"
                )
            return reader.read(use_threads=False), metadata
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(
            f"cannot read {path} as a Parquet {wanted}: {getattr(error, 'strerror', None) or error}"
        ) from None


def write_tables(path: PathLike, tables: Iterable[Any], facts: Mapping[str, Any]) -> None:
    """One file of the rows of all. There must be a first, and all have its columns."""
    rest = iter(tables)
    first = next(rest)
    schema = first.schema.with_metadata(as_metadata(facts))
    with writing(path) as file, pq.ParquetWriter(file, schema, compression="zstd") as writer:
        for table in itertools.chain([first], rest):
            writer.write_table(table)
