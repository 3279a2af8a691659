"""The tables of titles and features that a model keeps, so that a refit can use them again."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from ebmc_cli.buffers import text_array, to_arrow
from ebmc_cli.errors import option, require
from ebmc_cli.ratings.ids import IdTable
from ebmc_cli.ratings.interning import sorted_table
from ebmc_cli.ratings.matrix import Ratings
from ebmc_cli.ratings.storage import Vector
from ebmc_cli.reading.sources import read_item_names
from ebmc_cli.reporting import Reporter

NAMES = "item_names"
# The option that gives each table, and the side whose ids its first column holds.
SIDE_OF = {NAMES: "item", "item_features": "item", "user_features": "user"}


@dataclass(frozen=True, eq=False)
class Sides:
    """Each table with its cells as they were read, by the name of its option."""

    tables: dict[str, pa.Table] = field(default_factory=dict)

    @classmethod
    def read(
        cls, sources: dict[str, object], ratings: Ratings, reporter: Reporter, encoding: str | None
    ) -> "Sides":
        tables = {}
        for name, source in sources.items():
            if source is not None and name == NAMES:
                titles = read_item_names(source, reporter, encoding)  # type: ignore[arg-type]
                tables[name] = titles_table(list(titles), list(titles.values()))
            elif source is not None:
                tables[name] = _read_features(source, name, ratings, reporter, encoding)
        return cls(tables)

    @classmethod
    def unpacked(cls, packed: dict[str, Vector]) -> "Sides":
        streams = {name: pa.py_buffer(vector[: len(vector)]) for name, vector in packed.items()}
        tables = {name: pa.ipc.open_stream(data).read_all() for name, data in streams.items()}
        for table in tables.values():
            table.validate(full=True)
        return cls(tables)

    @cached_property
    def packed(self) -> dict[str, Vector]:
        """As the bytes of Arrow streams."""
        return {name: _bytes_of(table) for name, table in self.tables.items()}

    @property
    def has_features(self) -> bool:
        return bool(self.tables.keys() - {NAMES})

    @property
    def rows(self) -> int:
        return sum(map(len, self.tables.values()))

    def check(self, ratings: Ratings, earlier: "Sides | None" = None) -> None:
        """Refuse a table that matches nothing. One that adds to `earlier` may have only new ids."""
        for name, table in self.tables.items():
            if earlier and name in earlier.tables:
                continue
            side, given = SIDE_OF[name], _ids(table)
            ids = ids_of(ratings, side)
            require(
                (ids.find_all(given) >= 0).any(),
                f"{option(name)} has ids such as {_examples(given[:3].to_pylist())}, and none is "
                f"among the {side}s, such as {_examples(ids.labels(range(min(3, len(ids)))))}.",
                f"Give a file whose first column has the same {side} ids as the ratings.",
            )

    def updated(self, new: "Sides") -> "Sides":
        """A new row replaces the rows of its id, and other rows stay."""
        tables = dict(self.tables)
        for name, table in new.tables.items():
            old = tables.get(name)
            tables[name] = table if old is None else _stacked(_without(old, _ids(table)), table)
        return Sides(tables)

    def without_users(self, users: pa.Array) -> "Sides":
        if (table := self.tables.get("user_features")) is None:
            return self
        others = {name: one for name, one in self.tables.items() if one is not table}
        kept = _without(table, users)
        return replace(self, tables=others | ({"user_features": kept} if len(kept) else {}))


def ids_of(ratings: Ratings, side: str) -> IdTable:
    return ratings.users if side == "user" else ratings.items


def titles_table(ids: list[str], titles: list[str]) -> pa.Table:
    return pa.Table.from_arrays([text_array(ids), text_array(titles)], ["item", "title"])


def _read_features(
    source: object, name: str, ratings: Ratings, reporter: Reporter, encoding: str | None
) -> pa.Table:
    from ebmc_cli.reading.side.features import read_table

    side = SIDE_OF[name]
    ids = ids_of(ratings, side)
    return read_table(source, side, reporter, encoding, lambda label: ids.find(label) is not None)


def _ids(table: pa.Table) -> pa.Array:
    return table.column(0).combine_chunks()


def _examples(labels: list[str]) -> str:
    return ", ".join(map(repr, labels))


def _without(table: pa.Table, ids: pa.Array) -> pa.Table:
    if len(ids) == 0 or len(table) == 0:
        return table
    own, places = sorted_table(_ids(table))
    dropped = np.zeros(len(own) + 1, bool)
    dropped[own.find_all(ids)] = True
    return table.filter(to_arrow(~dropped[places]))


def _stacked(old: pa.Table, new: pa.Table) -> pa.Table:
    """Columns go by name. One whose types differ becomes text, as in a CSV file."""
    if len(old) == 0:
        return new
    parts = [
        dict(zip([new.column_names[0], *table.column_names[1:]], table.columns, strict=True))
        for table in (old, new)
    ]
    columns = {}
    for name in parts[0] | parts[1]:
        given = [part[name] for part in parts if name in part]
        alike = len({column.type for column in given}) == 1
        kind = given[0].type if alike else pa.string()
        pieces = [
            (part[name] if alike else _as_text(part[name])).chunks
            if name in part
            else [pa.nulls(len(table), kind)]
            for part, table in zip(parts, (old, new), strict=True)
        ]
        columns[name] = pa.chunked_array([*pieces[0], *pieces[1]], kind)
    return pa.Table.from_arrays(list(columns.values()), list(columns), metadata=new.schema.metadata)


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    import pyarrow.compute as pc

    if hasattr(column.type, "value_type") and not pa.types.is_dictionary(column.type):
        return pc.binary_join(column.cast(pa.list_(pa.string())), text_array(["|"])[0])
    return column.cast(pa.string())


def _bytes_of(table: pa.Table) -> np.ndarray:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return np.frombuffer(sink.getvalue(), np.uint8)
