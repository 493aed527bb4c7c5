"""The order in which the FIFO kernel advances its links. It decides how many passes that takes, but not the result."""

from collections.abc import Mapping, Sequence


def upstream_first(upstream: Mapping[int, Sequence[int]]) -> list[int]:
    """Returns the links so that each comes after those that send to it, except where they form a cycle.

    This is the order in which a depth-first search against the flow of traffic finishes them.
    """
    order: list[int] = []
    seen: set[int] = set()
    for root in upstream:
        if root in seen:
            continue
        seen.add(root)
        stack = [(root, iter(upstream[root]))]
        while stack:
            link, senders = stack[-1]
            sender = next((each for each in senders if each not in seen), None)
            if sender is None:
                order.append(link)
                stack.pop()
            else:
                seen.add(sender)
                stack.append((sender, iter(upstream[sender])))
    return order
