"""A manifest's tree without the rows of its runs: what the parts of a checkpoint have in common."""

from __future__ import annotations

import base64
import json
from typing import Any

import numpy as np

from iocheck.extmem.checkpoint.tree_json import Decoder
from iocheck.extmem.machine import Machine
from iocheck.extmem.packed import PackedIntegers
from iocheck.extmem.runs.run import Run, Shape
from iocheck.extmem.stored import BY_NAME, OnMove


def _on_move(data: Any) -> OnMove:
    is_object = isinstance(data, dict) and "object" in data
    return BY_NAME[data["object"][0]].on_move if is_object else OnMove.KEEP


def _portable(state: Any, results: Any, children: Any) -> list[Any]:
    """A stage, less what would not mean the same at other ranks."""
    if _on_move(state) is OnMove.KEEP_WITHOUT_CALLS:
        return [state, {"dict": {}}, {"dict": {}}]
    finished = {name: item for name, item in results["dict"].items() if _on_move(item) is not OnMove.REMAKE}
    kept = (OnMove.KEEP, OnMove.KEEP_WITHOUT_CALLS)
    unfinished = {name: item for name, item in children["dict"].items() if _on_move(item["step"][0]) in kept}
    return [state, {"dict": finished}, {"dict": unfinished}]


class Outline:
    """In `tree`, a run is a number. `run` reads it from this part."""

    def __init__(self, tree: Any, decoder: Decoder) -> None:
        self._decoder = decoder
        # As text, which takes far less memory than pieces do.
        self._texts: list[str] = []
        self.tree = self._outlined(tree)

    @property
    def twins(self) -> list[int]:
        """For each run, the first that has the same pieces here."""
        firsts: dict[str, int] = {}
        return [firsts.setdefault(text, number) for number, text in enumerate(self._texts)]

    def run(self, number: int) -> Run:
        self._decoder.forget_runs()
        return self._decoder.decode(json.loads(self._texts[number]))

    def _outlined(self, data: Any) -> Any:
        if isinstance(data, list):
            return list(map(self._outlined, data))
        if not isinstance(data, dict):
            return data
        ((kind, content),) = data.items()
        if kind == "dict":
            return {kind: {name: self._outlined(item) for name, item in content.items()}}
        if kind == "object":
            name, fields = content
            kept = (field for field in fields if field not in BY_NAME[name].local_fields)
            return {kind: [name, {field: self._outlined(fields[field]) for field in kept}]}
        if kind == "step":
            return {kind: self._outlined(_portable(*content))}
        if kind == "run":
            self._texts.append(json.dumps(data))
            return {"number": [len(self._texts) - 1, content[0]]}
        if kind == "integers":
            return {"packed": self._decoder.decode(data).to_json()}
        values = np.asarray(self._decoder.decode(data))
        return {"values": [values.shape, base64.b64encode(values.astype("<i8").tobytes()).decode()]}


class Filler(Decoder):
    """It makes a tree of an outline. Its runs are empty, and `numbers` says what is to fill them."""

    def __init__(self, machine: Machine) -> None:
        super().__init__(machine, {})
        self.numbers: dict[Run, int] = {}

    def decode(self, data: Any) -> Any:
        if isinstance(data, dict) and "number" in data:
            number, shape = data["number"]
            self.numbers[run := Run(self._machine, Shape(*shape))] = number
            return run
        if isinstance(data, dict) and "values" in data:
            shape, text = data["values"]
            return np.frombuffer(base64.b64decode(text), "<i8").astype(np.int64).reshape(shape)
        if isinstance(data, dict) and "packed" in data:
            return PackedIntegers.from_json(data["packed"])
        return super().decode(data)
