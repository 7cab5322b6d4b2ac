"""Zarr, HDF5 and Parquet behind one interface: named arrays that are filled from the front."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np


class ArraySpec(NamedTuple):
    """It is filled `batch` rows at a time."""

    shape: tuple[int, ...]
    dtype: str
    batch: int

    @property
    def chunks(self) -> tuple[int, ...]:
        return (max(1, min(self.batch, self.shape[0])), *self.shape[1:])


class Writer(Protocol):
    def append(self, batch: Mapping[str, np.ndarray]) -> None:
        """For Parquet, a batch must have every column."""


class _Arrays:
    def __init__(self, arrays: Mapping[str, Any]) -> None:
        self._arrays = arrays
        self._filled = dict.fromkeys(arrays, 0)

    def append(self, batch: Mapping[str, np.ndarray]) -> None:
        for name, values in batch.items():
            start = self._filled[name]
            self._arrays[name][start : start + len(values)] = values
            self._filled[name] += len(values)


@contextmanager
def zarr_writer(path: Path, specs: Mapping[str, ArraySpec], facts: Mapping[str, Any]) -> Iterator[Writer]:
    import zarr

    group = zarr.create_group(zarr.storage.LocalStore(path), zarr_format=3, attributes=dict(facts))
    yield _Arrays(
        {
            name: group.create_array(name, shape=s.shape, dtype=s.dtype, chunks=s.chunks)
            for name, s in specs.items()
        }
    )


@contextmanager
def hdf5_writer(path: Path, specs: Mapping[str, ArraySpec], facts: Mapping[str, Any]) -> Iterator[Writer]:
    import h5py

    # Through a Python file, a full disk is an `OSError`. Whole chunks are written, so no cache is needed.
    with open(path, "w+b", buffering=0) as raw, h5py.File(raw, "w", rdcc_nbytes=0) as file:
        for name, value in facts.items():
            text = json.dumps(value) if isinstance(value, dict | list) else value
            file.attrs[name] = text.encode(errors="replace").decode() if isinstance(text, str) else text
        packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
        yield _Arrays(
            {
                name: file.create_dataset(
                    name, s.shape, s.dtype, **({"chunks": s.chunks, **packing} if s.shape[0] else {})
                )
                for name, s in specs.items()
            }
        )


@contextmanager
def parquet_writer(path: Path, specs: Mapping[str, ArraySpec], facts: Mapping[str, Any]) -> Iterator[Writer]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    from iocheck.export.tables import as_metadata

    def column(values: np.ndarray) -> Any:
        flat = pa.array(values.reshape(-1))
        return flat if values.ndim == 1 else pa.FixedSizeListArray.from_arrays(flat, values.shape[1])

    types = {name: column(np.empty((0, *spec.shape[1:]), spec.dtype)).type for name, spec in specs.items()}
    schema = pa.schema(types, as_metadata(facts))
    # The system's allocator gives memory back when asked, which the cap relies on.
    pool = pa.system_memory_pool()
    with (
        open(path, "wb") as file,
        pq.ParquetWriter(file, schema, compression="zstd", memory_pool=pool) as parquet,
    ):

        class RowGroups:
            def append(self, batch: Mapping[str, np.ndarray]) -> None:
                parquet.write_table(pa.table([column(batch[name]) for name in specs], schema=schema))

        yield RowGroups()


WRITERS = {"zarr": zarr_writer, "hdf5": hdf5_writer, "parquet": parquet_writer}
