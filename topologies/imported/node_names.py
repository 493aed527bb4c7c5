"""Matches the names in a file of demands to the network's nodes."""

from collections import Counter
from collections.abc import Mapping, Sequence

from netloop.topologies.errors import InputError, quoted, suggestion


class NodeNames:
    """The network's nodes, as another file may refer to them.

    `nodes` are their names, in the order in which they were listed. `names_by_id` has those that came from a file.
    """

    def __init__(self, nodes: Sequence[str], names_by_id: Mapping[str, str]) -> None:
        self._nodes = dict.fromkeys(nodes)
        self._names_by_id = names_by_id
        self._counts = Counter(node.casefold() for node in nodes)
        self._by_folded_case = {node.casefold(): node for node in nodes if self._counts[node.casefold()] == 1}

    def may_be_node(self, reference: str) -> bool:
        """Returns whether this is some node's name or id."""
        return bool(self._by_name(reference) or self._names_by_id.get(reference))

    def resolve(self, places: Mapping[str, str], *, ids_first: bool = False) -> dict[str, str]:
        """Returns the node for each of a file's references, which are all names or all ids.

        `places` has the place of each reference, at which InputError is raised if it stands for no node.
        """
        by_name = {reference: node for reference in places if (node := self._by_name(reference))}
        by_id = {reference: self._names_by_id[reference] for reference in places if reference in self._names_by_id}
        nodes = max((by_id, by_name) if ids_first else (by_name, by_id), key=len)
        for reference, place in places.items():
            if reference not in nodes:
                raise InputError(f"there is no node {quoted(reference)}. {suggestion(reference, self._nodes)}", place)
        return nodes

    def _by_name(self, name: str) -> str | None:
        """Returns the node with this name, in any case that leaves only one match."""
        return name if name in self._nodes else self._by_folded_case.get(name.casefold())

    def in_matrix_order(self) -> list[str]:
        """Returns the nodes in the order of a matrix's rows: by their ids if all are numbers, and else as listed."""
        ids = {node: node for node in self._nodes} | {name: node_id for node_id, name in self._names_by_id.items()}
        if all(node_id.isdecimal() for node_id in ids.values()):
            return sorted(self._nodes, key=lambda node: ids[node].zfill(30))
        return list(self._nodes)
