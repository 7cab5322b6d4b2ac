"""The messages that processes pass along a trace."""

from __future__ import annotations

from collections import defaultdict, deque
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
    waiting: dict[str, deque[Message]] = defaultdict(deque)
    for number, step in enumerate(replayed.steps):
        # In a rendezvous the sender comes first.
        for rule in step:
            transfer = replayed.problem.wording.transfer(rule, replayed.states[number - 1])
            if transfer and transfer.sends:
                values = f"({', '.join(transfer.values)})" if transfer.values else ""
                messages.append(Message(transfer.channel + values, rule.process, number))
                waiting[transfer.channel].append(messages[-1])
            elif transfer:
                message = waiting[transfer.channel].popleft()
                message.receiver = rule.process
                message.received = number
    return messages
