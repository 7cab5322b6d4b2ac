"""The parts of a checkpoint: whether they make a whole, and which rank is to read each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from iocheck.errors import InputError, IocheckError
from iocheck.extmem.checkpoint.manifest import NEXT_MANIFEST, read_manifest
from iocheck.session.run_folder import RunFolder

_MOST_NAMED = 8


class Part(NamedTuple):
    """Part `number` of a checkpoint, which is the `serial`-th of its run and was made by the job `stamp`.

    `replaces` names the folders from which the run took its states.
    """

    run: str
    number: int
    of: int
    serial: int
    stamp: str
    replaces: list[str]

    @property
    def moment(self) -> tuple[int, str]:
        return self.serial, self.stamp


class Sight(NamedTuple):
    """A folder as one rank saw it. `refusal` says why it cannot be used, and `is_damaged` with which exit code."""

    name: str
    where: str
    changed: int
    saved: Part | None = None
    promised: Part | None = None
    refusal: str = ""
    is_damaged: bool = False
    has_ended: bool = False

    @classmethod
    def of(cls, folder: RunFolder, where: str, changed: int) -> Sight:
        sight = cls(folder.path.name, f"{folder.path}{where}", changed, has_ended=folder.has_ended())
        system = folder.file_system(direct=False)
        try:
            sight = sight._replace(saved=_part_in(read_manifest(system)))
        except IocheckError as error:
            return sight._replace(refusal=f"{error}{where}", is_damaged=not isinstance(error, InputError))
        with suppress(IocheckError):
            sight = sight._replace(promised=_part_in(read_manifest(system, NEXT_MANIFEST)))
        return sight

    @classmethod
    def from_json(cls, data: list[Any]) -> Sight:
        sight = cls(*data)
        return sight._replace(saved=data[3] and Part(*data[3]), promised=data[4] and Part(*data[4]))

    @property
    def run(self) -> str:
        """The same for the folders that belong together."""
        part = self.saved or self.promised
        return part.run if part and part.of > 1 else self.name


def _part_in(record: Mapping[str, Any] | None) -> Part | None:
    return Part(**record["part"]) if record else None


class Whole(NamedTuple):
    """The latest checkpoint of a run. `folders` has one for each of its parts, unless there is a `fault`."""

    latest: Part
    folders: list[Sight]
    fault: str


def assembled(sights: Sequence[Sight]) -> Whole | None:
    """From the folders of one run. None if it has ended, or if none of them has a manifest that counts."""
    promised = [sight.promised for sight in sights if sight.promised and sight.promised.of > 1]
    # A checkpoint is whole once every rank has written its manifest, even if none has renamed it.
    saved = [sight.saved for sight in sights if sight.saved] or [p for p in promised if len(promised) >= p.of]
    if not saved or any(sight.has_ended for sight in sights):
        return None
    votes = Counter(part.moment for part in saved)
    latest = max(saved, key=lambda part: (part.serial, votes[part.moment]))
    found: dict[int, tuple[Sight, Part]] = {}
    stale: dict[int, tuple[Sight, Part]] = {}
    for sight in sights:
        for part in filter(None, (sight.promised, sight.saved)):
            (found if part.moment == latest.moment else stale)[part.number] = sight, part
    lacking = [number for number in range(latest.of) if number not in found]
    faults = [
        f"part {n} of {latest.of}, in {stale[n][0].where}, is stale: it belongs to "
        + (
            f"checkpoint {own}, not {latest.serial}"
            if (own := stale[n][1].serial) != latest.serial
            else "another job"
        )
        if n in stale
        else f"part {n} of {latest.of} is missing: no rank has it in its scratch folder"
        for n in lacking[:_MOST_NAMED]
    ] + ([f"and so are {len(lacking) - _MOST_NAMED} more"] if len(lacking) > _MOST_NAMED else [])
    folders = [found[number][0] for number in sorted(found)]
    return Whole(
        latest,
        folders,
        f"the checkpoint in {folders[0].where} is not whole: {'; '.join(faults)}" if faults else "",
    )


def readers_of(viewers: Sequence[Sequence[int]]) -> list[int]:
    """For each part one of the ranks that see it, spread evenly, and if possible that of its own number."""
    loads = Counter[int]()
    readers = [0] * len(viewers)
    for number in sorted(range(len(viewers)), key=lambda n: (len(viewers[n]), n not in viewers[n])):
        readers[number] = min((loads[rank], rank != number, rank) for rank in viewers[number])[-1]
        loads[readers[number]] += 1
    return readers
