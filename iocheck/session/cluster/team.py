"""The ranks of a run, and this one's share of its host."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field

from iocheck.errors import InputError
from iocheck.export.formats import format_of
from iocheck.extmem.ranks.peers import Peers
from iocheck.options import Options
from iocheck.session import host
from iocheck.session.cluster.launch import is_by_open_mpi
from iocheck.text.sizes import KIB, MIB
from iocheck.version import VERSION

# What an MPI library takes: once, for each rank, and for each on the same host.
_MPI_BYTES = 32 * MIB
_PEER_BYTES = 128 * KIB
_NEIGHBOUR_BYTES = MIB


@dataclass(frozen=True)
class Team:
    """`on_host` ranks share this host, and `on_cores` of them a core with this one. `leads_host` is true of one.

    `idle_cores` are those that the launcher could use on this host, but has bound no rank to.
    """

    peers: Peers = field(default_factory=Peers)
    on_host: int = 1
    on_cores: int = 1
    leads_host: bool = True
    idle_cores: int = 0

    @classmethod
    def of(cls, peers: Peers) -> Team:
        name = os.uname().nodename
        cores = os.sched_getaffinity(0)
        names, allowed, releases = zip(*peers.gather([name, sorted(cores), VERSION]), strict=True)
        if other := next((rank for rank, release in enumerate(releases) if release != releases[0]), None):
            raise InputError(f"rank 0 runs iocheck {releases[0]}, but rank {other} runs {releases[other]}")
        near = [rank for rank in range(peers.size) if names[rank] == name]
        on_cores = sum(not cores.isdisjoint(allowed[rank]) for rank in near)
        idle = host.cores_of_parent().difference(*(allowed[rank] for rank in near))
        return cls(peers, len(near), on_cores, near[0] == peers.rank, len(idle))

    def binding_warnings(self, options: Options) -> list[str]:
        # Open MPI binds by default. Other launchers do so only as they are told.
        if not (self.idle_cores and is_by_open_mpi()) or self.cores >= (options.workers or math.inf):
            return []
        return [
            f"the launcher has bound the ranks so that {self.idle_cores} of the host's cores stay idle; "
            "start it with --bind-to none, or with --map-by slot:PE=N for N workers each"
        ]

    def refuse(self, model: str, options: Options) -> None:
        """What needs all states in one process."""
        reasons = {
            "--algorithm ddfs": options.algorithm == "ddfs"
            and "a depth-first search is sequential; use owcty",
            "--save": options.save is not None and "it writes one file, in the order of all keys",
            "a graph as the model": format_of(model) in ("zarr", "hdf5") and "it must fit in the RAM of one",
        }
        for what, reason in reasons.items():
            if reason and self.peers.size > 1:
                raise InputError(f"{what} does not run on several ranks: {reason}")

    @property
    def is_first(self) -> bool:
        """Whether this rank reads the input, and prints and writes the results."""
        return self.peers.rank == 0

    @property
    def cores(self) -> int:
        return max(1, min(len(os.sched_getaffinity(0)) // self.on_cores, host.usable_cores(self.on_host)))

    @property
    def has_own_core(self) -> bool:
        return self.on_cores <= host.usable_cores()

    @property
    def reserve(self) -> int:
        size = self.peers.size
        return _MPI_BYTES + size * _PEER_BYTES + self.on_host * _NEIGHBOUR_BYTES if size > 1 else 0
