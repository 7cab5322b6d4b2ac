"""Taking over the checkpoint of other ranks. The generated states stay, and so do most finished passes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import is_dataclass
from typing import Any

from iocheck.extmem.checkpoint.outline import Filler, Outline
from iocheck.extmem.machine import Machine
from iocheck.extmem.runs.run import Run
from iocheck.extmem.runs.writer import Output
from iocheck.extmem.stages import Stage
from iocheck.search.model import Model
from iocheck.search.outcome import Outcome, generated
from iocheck.search.placing.choice import Placement, Samples
from iocheck.search.placing.moves import adopt, placed, placed_log
from iocheck.search.reach.layer_log import LayerLog, LogRun
from iocheck.search.reach.search_state import Lagging, Search


def take_over(
    machine: Machine, model: Model, tree: Any, parts: Sequence[Outline], twins: Sequence[int]
) -> Stage:
    """The stage of a `verify` or `explore`, from its outline and the parts that this rank reads.

    `twins` gives for each run the first that is the same in every part.
    """
    filler = Filler(machine)
    stage: Stage = filler.decode(tree)

    def old(*runs: Run) -> list[Run]:
        return [part.run(filler.numbers[run]) for run in runs for part in parts]

    placement = Placement()
    search = generated(stage)
    if search and search.visited and machine.peers.size > 1:
        keys = model.fields(search.epoch), search.visited[0].shape.width
        placement = Samples(machine, *keys, old(*search.visited), old(*search.recent[-1:])).best()
    stage.state(Outcome).placement = placement
    made: dict[int, Run] = {}
    items = list(_rows_in(stage, model.epoch, model))
    machine.meter.begin(len(items), "runs")
    for done, (item, epoch) in enumerate(items, 1):
        adopt(stage, model, placement, epoch)
        if isinstance(item, LayerLog):
            width = item.runs[-1].shape.key_width if item.epochs[-1] == model.epoch else model.width
            sources = [LogRun(own.epoch, run) for own in item.parts for run in old(own.run)]
            vars(item).update(vars(placed_log(Stage(machine), model, width, sources)))
        else:
            if (twin := twins[filler.numbers[item]]) not in made:
                made[twin] = placed(Stage(machine), old(item), Output(item.shape, on_disk=True))
            vars(item).update(vars(made[twin]))
        machine.meter.reached(done)
    return stage


def _rows_in(value: Any, epoch: int, model: Model) -> Iterator[tuple[Run | LayerLog, int]]:
    """The runs and logs, each with the epoch of the keys that it is to hold."""
    inner: Any = ()
    if isinstance(value, Run):
        yield value, epoch
    elif isinstance(value, LayerLog):
        if value.runs:
            yield value, model.epoch
    elif isinstance(value, Stage):
        inner = value.contents()
    elif is_dataclass(value):
        inner = vars(value).values()
        epoch = value.epoch if isinstance(value, Search | Lagging) else epoch
    elif isinstance(value, dict | list):
        inner = value.values() if isinstance(value, dict) else value
    for item in inner:
        yield from _rows_in(item, epoch, model)
