"""The messages that processes pass along a trace."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass

from iocheck.dve.interpreter import State, message_of
from iocheck.dve.system import Channel, Process
from iocheck.problems.fairness import Via


@dataclass
class Message:
    """`sent` and `received` are numbers of steps. It has no receiver if it is still in its buffer at the end."""

    text: str
    sender: Process
    sent: int
    receiver: Process | None = None
    received: int | None = None


def messages_in(states: Sequence[State], vias: Sequence[Via]) -> list[Message]:
    """In the order in which they are sent."""
    messages: list[Message] = []
    waiting: dict[Channel, deque[Message]] = defaultdict(deque)
    for number, via in enumerate(vias):
        # In a rendezvous the sender comes first.
        for process, sync in ((transition.process, transition.sync) for transition in via if transition.sync):
            if sync.sends:
                values = ", ".join(map(str, message_of(sync, states[number - 1])))
                messages.append(Message(sync.channel.name + (values and f"({values})"), process, number))
                waiting[sync.channel].append(messages[-1])
            else:
                message = waiting[sync.channel].popleft()
                message.receiver, message.received = process, number
    return messages
