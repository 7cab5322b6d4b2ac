"""A tree of stages to JSON data and back. Bulk data goes to blocks, which the JSON names.

Decoding builds only lists, numbers, arrays, runs and the `@stored` dataclasses. Nothing is executed.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from iocheck.extmem.files.disk import Block, File
from iocheck.extmem.lazy_array import Table
from iocheck.extmem.machine import Machine
from iocheck.extmem.packed import BLOCK_LENGTH, PackedIntegers
from iocheck.extmem.runs.run import Piece, Run, Shape
from iocheck.extmem.runs.sink import run_of
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.extmem.stored import BY_CLASS, BY_NAME

_ARRAY_BLOCK = 8 * BLOCK_LENGTH
_DTYPES = ("int64", "uint16", "uint8")
RUN_FILE = re.compile(r"[0-9]{6,18}\.run")


class _Stored(NamedTuple):
    """An array on disk."""

    dtype: str
    shape: list[int]
    blocks: list[Block]


class Encoder:
    """`files` are those that the encoded data names."""

    def __init__(self, machine: Machine) -> None:
        self.files: dict[str, File] = {}
        self._machine = machine
        self._own_file = machine.disk.new_file()
        self._runs: dict[Run, Any] = {}

    def encode(self, value: Any) -> Any:
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list | tuple):
            return list(map(self.encode, value))
        if isinstance(value, dict):
            return {"dict": {name: self.encode(item) for name, item in value.items()}}
        if isinstance(value, Stage):
            return {"step": self.encode(value.contents())}
        if isinstance(value, Run):
            if value not in self._runs:
                count = getattr(value, "count", None) if self._machine.peers.size > 1 else None
                self._runs[value] = {"run": [value.shape, list(self._pieces(value)), count]}
            return self._runs[value]
        if isinstance(value, PackedIntegers):
            blocks = [
                block for chunk in value.chunks() for block in self._store(chunk, self._own_file).blocks
            ]
            return {"integers": self._describe(_Stored("int64", [len(value)], blocks))}
        if isinstance(value, np.ndarray):
            return {"array": self._describe(self._store(value, self._own_file))}
        if isinstance(value, Table):
            value.saved = value.saved or self._store(value.read(), self._machine.disk.new_file())
            return {"table": self._describe(value.saved)}
        if type(value) not in BY_CLASS:
            raise TypeError(f"a checkpoint cannot hold a {type(value).__name__}")
        kind = BY_CLASS[type(value)]
        fields = {name: self.encode(getattr(value, own)) for name, own in kind.attributes.items()}
        return {"object": [kind.name, fields]}

    def _name(self, file: File) -> str:
        self.files[file.name] = file
        return file.name

    def _pieces(self, run: Run) -> Iterator[list[Any]]:
        output = Output(run.shape, True, self._own_file)
        for in_ram, group in itertools.groupby(run.pieces, lambda piece: not isinstance(piece.home, Block)):
            for piece in run_of(self._machine, output, map(run.rows_of, group)).pieces if in_ram else group:
                assert isinstance(piece.home, Block)
                yield [self._name(piece.home.file), *piece.describe()]

    def _store(self, values: np.ndarray, file: File) -> _Stored:
        data = np.ascontiguousarray(values).reshape(-1).view(np.uint8)
        parts = (data[start : start + _ARRAY_BLOCK].data for start in range(0, len(data), _ARRAY_BLOCK))
        blocks = [self._machine.disk.append(file, part, len(part)) for part in parts]
        return _Stored(values.dtype.name, list(values.shape), blocks)

    def _describe(self, stored: _Stored) -> list[Any]:
        return [stored.dtype, stored.shape, [[self._name(file), *place] for file, *place in stored.blocks]]


class Decoder:
    """Malformed data raises `ValueError`, `KeyError` or `TypeError`."""

    def __init__(self, machine: Machine, sizes: dict[str, int]) -> None:
        if not all(map(RUN_FILE.fullmatch, sizes)):
            raise ValueError("a file name is not iocheck's")
        self.files = {name: machine.disk.adopt(name, size) for name, size in sizes.items()}
        self._machine = machine
        self._runs: list[Run] = []
        self._tables: list[_Stored] = []

    def decode(self, data: Any) -> Any:
        if isinstance(data, list):
            return list(map(self.decode, data))
        if not isinstance(data, dict):
            return data
        ((kind, content),) = data.items()
        if kind == "dict":
            return {name: self.decode(item) for name, item in content.items()}
        if kind == "step":
            stage = Stage(self._machine)
            stage.value, stage.results, stage.children = self.decode(content)
            return stage
        if kind == "run":
            pieces = (Piece.described(self.files[name], entry) for name, *entry in content[1])
            self._runs.append(run := Run(self._machine, Shape(*content[0]), pieces))
            if self._machine.peers.size > 1 and content[2] is not None:
                run.count = content[2]
            return run
        if kind == "object":
            name, fields = content
            known = BY_NAME[name]
            return known.cls(**{known.attributes[field]: self.decode(item) for field, item in fields.items()})
        dtype, shape, blocks = content
        stored = _Stored(
            _DTYPES[_DTYPES.index(dtype)], shape, [Block(self.files[n], *place) for n, *place in blocks]
        )
        machine = self._machine
        if kind == "table":
            self._tables.append(stored)
            return Table(lambda: _load(machine, stored), stored)
        return {"array": _load, "integers": _load_integers}[kind](machine, stored)

    def forget_runs(self) -> None:
        self._runs.clear()

    def verify(self) -> None:
        """Read every block once, so that damage shows now and not days later."""
        blocks = (piece.home for run in self._runs for piece in run.leaves([]))
        done = 0
        for block in itertools.chain(blocks, *(stored.blocks for stored in self._tables)):
            assert isinstance(block, Block)
            self._machine.poll()
            self._machine.meter.reached(done := done + block.size)
            self._machine.meter.show()
            self._machine.disk.read(block, block.size)


def _load(machine: Machine, stored: _Stored) -> Any:
    values = np.empty(stored.shape, stored.dtype)
    data = values.reshape(-1).view(np.uint8)
    for start, block in zip(range(0, len(data), _ARRAY_BLOCK), stored.blocks, strict=True):
        part = data[start : start + _ARRAY_BLOCK]
        part[:] = np.frombuffer(machine.disk.read(block, len(part)), np.uint8)
    return values


def _load_integers(machine: Machine, stored: _Stored) -> Any:
    (length,) = stored.shape
    return PackedIntegers.of_chunks(
        _load(machine, _Stored("int64", [min(BLOCK_LENGTH, length - start)], [block]))
        for start, block in zip(range(0, length, BLOCK_LENGTH), stored.blocks, strict=True)
    )
