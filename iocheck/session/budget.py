"""From the cap on the whole process to the search's buffer."""

from dataclasses import dataclass, replace

from iocheck import tuning
from iocheck.errors import InputError
from iocheck.extmem.plan import MIN_BUFFER, Plan
from iocheck.options import Options
from iocheck.problems.memory_needs import LEAST_BUFFER, RUNTIME, USABLE_SHARE, least_memory
from iocheck.session import host
from iocheck.session.cluster.team import Team
from iocheck.text.sizes import MIB, format_size, size_option


@dataclass(frozen=True)
class Budget:
    """`reserve` is what the process needs besides the buffer. It includes `memo_bytes` for each worker."""

    memory: int
    reserve: int
    plan: Plan
    memo_bytes: int

    @property
    def headroom(self) -> int:
        """What is left when a given buffer is less than the cap allows, and a little of the reserve."""
        return self.memory - self.reserve - int(self.plan.buffer / USABLE_SHARE) + 4 * MIB

    def option_to_lend(self, size: int, options: Options) -> str:
        """The option under which `size` bytes can be taken from the buffer."""
        buffer = self.plan.buffer
        block_size = options.size("block_size")
        in_slabs = self.plan.least_for_slabs > 0
        while (
            Plan.of(buffer, self.plan.workers, block_size, in_slabs).flexible * tuning.memory.LENDABLE_SHARE
            < size * 1.02
        ):
            buffer += buffer // 32
        memory = self.reserve + int(buffer / USABLE_SHARE) + 8 * MIB
        wanted = [f"--buffer {size_option(buffer)}"] if options.buffer is not None else []
        if memory > self.memory:
            # Memos grow with the cap.
            memory += self.plan.workers * (tuning.memory.MOST_MEMO_BYTES - self.memo_bytes)
            wanted.append(f"--memory {size_option(memory)}")
        return " ".join(wanted)


def budget(
    options: Options, fixed: int, per_worker: int, libraries: int, team: Team, least_cap: int = 0
) -> Budget:
    """Divide the memory, given what the model and the outputs need. Refuses a cap that cannot be kept."""
    memory = options.size("memory")
    buffer = options.size("buffer")
    least = (
        max(least_memory(fixed, per_worker, libraries, buffer), least_cap and least_cap + fixed)
        + team.reserve
    )
    fixed = fixed + libraries + team.reserve
    if memory is None:
        usable = host.usable_memory() // team.on_host
        memory = max(usable // 2, min(least, usable))
    if memory < least:
        with_buffer = f" with --buffer {options.buffer}" if buffer and buffer > MIN_BUFFER else ""
        raise InputError(
            f"a memory cap of {format_size(memory)} is too small for this model{with_buffer}; "
            f"the smallest that works is --memory {size_option(least)}"
        )
    spare = memory - RUNTIME - fixed - int((buffer or LEAST_BUFFER) / USABLE_SHARE)
    workers = max(1, min(options.workers or team.cores, spare // (2 * per_worker)))
    left = max(0, spare - workers * per_worker)
    memo_bytes = min(tuning.memory.MOST_MEMO_BYTES, int(left * tuning.memory.MEMO_SHARE) // workers)
    reserve = RUNTIME + fixed + workers * (per_worker + memo_bytes)
    buffer = int((memory - reserve) * USABLE_SHARE) if buffer is None else buffer
    # Whoever sets M or B of the I/O model wants few transfers, rather than speed.
    in_slabs = options.buffer is not None or options.block_size is not None
    plan = Plan.of(buffer, workers, options.size("block_size"), in_slabs)
    if not in_slabs and plan.chunk_bytes >= tuning.memory.LEAST_BRIEF_CHUNK_BYTES:
        plan = replace(plan, codes_briefly=True)
    return Budget(memory, reserve, plan, memo_bytes)
