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

    def find(self, name: str) -> str | None:
        """Returns the node with this name, in any case that leaves only one match, or else with this id."""
        if name in self._nodes:
            return name
        return self._by_folded_case.get(name.casefold()) or self._names_by_id.get(name)

    def by_name(self, name: str, place: str) -> str:
        """Returns what `find` does, or raises InputError at `place`."""
        if node := self.find(name):
            return node
        raise InputError(f"there is no node {quoted(name)}. {suggestion(name, self._nodes)}", place)

    def by_id(self, node_id: str) -> str:
        """Returns the node with this id, or else with this name. Raises InputError if there is none."""
        if node := self._names_by_id.get(node_id) or self.find(node_id):
            return node
        raise InputError(f"a demand names the node {quoted(node_id)}, which the network lacks. Correct it.")

    def in_matrix_order(self) -> list[str]:
        """Returns the nodes in the order of a matrix's rows: by their ids if all are numbers, and else as listed."""
        ids = {node: node for node in self._nodes} | {name: node_id for node_id, name in self._names_by_id.items()}
        if all(node_id.isdecimal() for node_id in ids.values()):
            return sorted(self._nodes, key=lambda node: ids[node].zfill(30))
        return list(self._nodes)
