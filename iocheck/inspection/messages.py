"""The messages that processes pass along a trace."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from iocheck.core.system import Process
from iocheck.problems.replay import Replayed


@dataclass
class Message:
    """`sent` and `received` are numbers of steps. It has no receiver if it is still in its buffer at the end."""

    text: str
    sender: Process
    sent: int
    receiver: Process | None = None
    received: int | None = None


def messages_in(replayed: Replayed) -> list[Message]:
    """In the order in which they are sent."""
    messages: list[Message] = []
    waiting: dict[str, list[Message]] = defaultdict(list)
    problem = replayed.problem
    for number, step in enumerate(replayed.steps):
        effects = problem.wording.effects(problem.system, step, replayed.states[number - 1]) if step else []
        # In a rendezvous the sender comes first.
        for rule, (transfer, _) in zip(step, effects, strict=True):
            if transfer and transfer.sends:
                values = f"({', '.join(transfer.values)})" if transfer.values else ""
                messages.append(Message(transfer.channel + values, rule.process, number))
                queue = waiting[transfer.channel]
                queue.insert(len(queue) if transfer.position is None else transfer.position, messages[-1])
            elif transfer:
                message = waiting[transfer.channel].pop(transfer.position or 0)
                message.receiver = rule.process
                message.received = number
    return messages
