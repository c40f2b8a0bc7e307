"""The IDs that a file defines, and the checks of references to them."""

from headworks.wire.element_counts import too_many
from headworks_services.simulation.checks.findings import Findings
from headworks_services.simulation.network.document import (
    LINK_SECTIONS,
    NODE_SECTIONS,
    Document,
    Row,
    refuse_size,
)
from headworks_services.simulation.network.fields import RowError, UnusedRowError

MAX_ID_BYTES = 31


class Names:
    """The defining row of every node and link, and the rows of every pattern and curve."""

    def __init__(self, document: Document, findings: Findings) -> None:
        self._findings = findings
        self._codec = document.codec
        self.nodes = self._unique(document, NODE_SECTIONS, "node")
        self.links = self._unique(document, LINK_SECTIONS, "link")
        self.patterns = self._grouped(document.rows["PATTERNS"])
        self.curves = self._grouped(document.rows["CURVES"])

    def node(self, id: str, *, harmless: bool = False) -> Row:
        """Return a node's row. A `harmless` reference to no node only drops its own row."""
        return self._find(self.nodes, "node", id, harmless)

    def link(self, id: str, *, harmless: bool = False) -> Row:
        return self._find(self.links, "link", id, harmless)

    def pattern(self, id: str) -> None:
        if id not in self.patterns:
            hint = self._findings.suggest(id, self.patterns)
            raise RowError(f"there is no pattern '{id}'{hint}", "undefined")

    def curve(self, id: str) -> list[Row]:
        if id not in self.curves:
            hint = self._findings.suggest(id, self.curves)
            raise RowError(f"there is no curve '{id}'{hint}", "undefined")
        return self.curves[id]

    def _find(self, defined: dict[str, Row], kind: str, id: str, harmless: bool) -> Row:
        if row := defined.get(id):
            return row
        if harmless:
            raise UnusedRowError(f"there is no {kind} '{id}'", "stale_reference")
        raise RowError(
            f"there is no {kind} '{id}'{self._findings.suggest(id, defined)}", "undefined"
        )

    def _unique(self, document: Document, sections: tuple[str, ...], kind: str) -> dict[str, Row]:
        rows = [row for section in sections for row in document.rows[section]]
        refuse_size(too_many(kind, len(rows)), self._findings)
        defined: dict[str, Row] = {}
        for row in rows:
            id = row.tokens[0]
            self._check_length(row)
            if (first := defined.setdefault(id, row)) is not row:
                message = f"{kind} {id} is already defined on line {first.line}"
                self._findings.error("duplicate", message, row, id=id)
        return defined

    def _grouped(self, rows: list[Row]) -> dict[str, list[Row]]:
        groups: dict[str, list[Row]] = {}
        for row in rows:
            if row.tokens[0] not in groups:
                self._check_length(row)
            groups.setdefault(row.tokens[0], []).append(row)
        return groups

    def _check_length(self, row: Row) -> None:
        id = row.tokens[0]
        size = len(id) if id.isascii() else len(id.encode(self._codec))
        if not 0 < size <= MAX_ID_BYTES:
            message = f"the ID '{id}' takes {size} bytes, and EPANET allows 1 to {MAX_ID_BYTES}"
            self._findings.error("id_length", message, row, id=id)
