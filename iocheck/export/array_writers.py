"""Zarr, HDF5 and Parquet behind one interface: named arrays that are filled from the front."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import numpy as np

from iocheck.export.contents import Checksum, contents
from iocheck.export.whole_files import OutputFile, writing, writing_folder
from iocheck.options import PathLike

# By this name, netCDF readers know a dimension that has no values of its own.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10}"


class ArraySpec(NamedTuple):
    """It is filled `batch` rows at a time."""

    shape: tuple[int, ...]
    dimensions: tuple[str, ...]
    dtype: str
    batch: int

    @property
    def chunks(self) -> tuple[int, ...]:
        return (max(1, min(self.batch, self.shape[0])), *self.shape[1:])


class Writer(Protocol):
    def append(self, batch: Mapping[str, np.ndarray]) -> None:
        """For Parquet, a batch must have every column."""


class _Arrays:
    def __init__(self, arrays: Mapping[str, Any], check: Callable[[], None] = lambda: None) -> None:
        self._arrays = arrays
        self._check = check
        self._filled = dict.fromkeys(arrays, 0)
        self._checksums = {name: Checksum() for name in arrays}

    def append(self, batch: Mapping[str, np.ndarray]) -> None:
        for name, values in batch.items():
            start = self._filled[name]
            self._arrays[name][start : start + len(values)] = values
            self._filled[name] += len(values)
            self._checksums[name].add(values)
            self._check()

    def contents(self, has_property: bool) -> dict[str, Any]:
        return contents(
            {name: self._checksums[name].entry(a) for name, a in self._arrays.items()}, has_property
        )


@contextmanager
def _zarr_at_rest() -> Iterator[None]:
    """When one write fails, zarr lets those beside it go on. They would put back a folder just cleaned up."""
    import asyncio

    from zarr.core.sync import sync

    async def tasks() -> set[asyncio.Task[Any]]:
        return asyncio.all_tasks()

    async def finish_later_tasks() -> None:
        if pending := asyncio.all_tasks() - earlier - {asyncio.current_task()}:
            await asyncio.wait(pending)

    earlier = sync(tasks())
    try:
        yield
    except BaseException:
        sync(finish_later_tasks())
        raise


@contextmanager
def zarr_writer(path: PathLike, specs: Mapping[str, ArraySpec], facts: Mapping[str, Any]) -> Iterator[Writer]:
    import zarr

    with writing_folder(path) as folder, _zarr_at_rest():
        root = zarr.create_group(zarr.storage.LocalStore(folder), zarr_format=3, attributes=dict(facts))
        for group in {name.rpartition("/")[0] for name in specs} - {""}:
            root.create_group(group)
        yield (
            writer := _Arrays(
                {
                    name: root.create_array(
                        name, shape=s.shape, dtype=s.dtype, chunks=s.chunks, dimension_names=s.dimensions
                    )
                    for name, s in specs.items()
                }
            )
        )
        root.attrs["contents"] = writer.contents(facts["has_property"])


class _Shielded:
    """HDF5 cannot close a file after a failed write. So it is not told, and its last writes stay in RAM."""

    def __init__(self, file: OutputFile) -> None:
        self._file = file
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []
        self.seek = file.seek
        self.tell = file.tell
        self.flush = file.flush

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def write(self, data: Any) -> int:
        start = self.tell()
        size = memoryview(data).nbytes
        try:
            self.check()
            self._file.write(data)
        except OSError as error:
            self._failure = error
            self._unwritten.append((start, bytes(data)))
            self.seek(start + size)
        return size

    def read(self, size: int) -> bytes:
        start = self.tell()
        data = bytearray(os.pread(self._file.fileno(), size, start).ljust(size, b"\0"))
        for offset, part in self._unwritten:
            low = max(start, offset)
            high = min(start + size, offset + len(part))
            if low < high:
                data[low - start : high - start] = part[low - offset : high - offset]
        self.seek(start + size)
        return bytes(data)

    def truncate(self, size: int) -> None:
        try:
            self._file.truncate(size)
        except OSError as error:
            self._failure = self._failure or error


@contextmanager
def hdf5_writer(path: PathLike, specs: Mapping[str, ArraySpec], facts: Mapping[str, Any]) -> Iterator[Writer]:
    import h5py

    def note(name: str, value: Any) -> None:
        text = json.dumps(value) if isinstance(value, dict | list) else value
        file.attrs[name] = text.encode(errors="replace").decode() if isinstance(text, str) else text

    def create(name: str, spec: ArraySpec) -> Any:
        packing = {"chunks": spec.chunks, "compression": "gzip", "compression_opts": 1, "shuffle": True}
        array = file.create_dataset(name, spec.shape, spec.dtype, **(packing if spec.shape[0] else {}))
        for axis, dimension, size in zip(array.dims, spec.dimensions, spec.shape, strict=True):
            if dimension not in array.parent:
                # It is never written, so it takes no space.
                array.parent.create_dataset(dimension, (size,), "uint8").make_scale(
                    _BARE_DIMENSION.format(size)
                )
            axis.attach_scale(array.parent[dimension])
        shield.check()
        return array

    with writing(path) as raw:
        # Whole chunks are written, so no cache is needed. Attributes past 64 KiB need the newer layout.
        with h5py.File(shield := _Shielded(raw), "w", rdcc_nbytes=0, libver=("v108", "v110")) as file:
            for name, value in facts.items():
                note(name, value)
            yield (
                writer := _Arrays({name: create(name, spec) for name, spec in specs.items()}, shield.check)
            )
            note("contents", writer.contents(facts["has_property"]))
        shield.check()


@contextmanager
def parquet_writer(
    path: PathLike, specs: Mapping[str, ArraySpec], facts: Mapping[str, Any]
) -> Iterator[Writer]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    from iocheck.export.parquet import as_metadata

    def column(values: np.ndarray) -> Any:
        flat = pa.array(values.reshape(-1))
        return flat if values.ndim == 1 else pa.FixedSizeListArray.from_arrays(flat, values.shape[1])

    types = {name: column(np.empty((0, *spec.shape[1:]), spec.dtype)).type for name, spec in specs.items()}
    schema = pa.schema(types, as_metadata(facts))
    # The system's allocator gives memory back when asked, which the cap relies on.
    pool = pa.system_memory_pool()
    with (
        writing(path) as file,
        pq.ParquetWriter(file, schema, compression="zstd", memory_pool=pool) as parquet,
    ):

        class RowGroups:
            def append(self, batch: Mapping[str, np.ndarray]) -> None:
                parquet.write_table(pa.table([column(batch[name]) for name in specs], schema=schema))

        yield RowGroups()


WRITERS = {"zarr": zarr_writer, "hdf5": hdf5_writer, "parquet": parquet_writer}
