"""Results, on standard output or in a file."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ebmc_cli.cli.display import Record, show_table, standard_output
from ebmc_cli.errors import require, require_choice
from ebmc_cli.io.writing.files import replacing_file, require_writable
from ebmc_cli.io.writing.text import write_csv, write_json_list

if TYPE_CHECKING:
    import pyarrow as pa

FORMATS = ("table", "csv", "json")
SUFFIXES = {".csv": "csv", ".parquet": "parquet", ".pq": "parquet", ".json": "json"}
LONGEST_TABLE = 1000


@dataclass(frozen=True)
class Output:
    asked: str | None
    path: Path | None
    title_of: Callable[[str], str | None] | None = None  # of an item

    def __post_init__(self) -> None:
        require_choice("format", self.asked or "table", FORMATS)
        if self.path:
            require(
                self.path.suffix.lower() in SUFFIXES,
                f"Cannot tell the format of {self.path}.",
                "End its name in .csv, .parquet or .json.",
            )
            require(
                self.asked in (None, self.form),
                f"--format {self.asked} does not match {self.path}.",
                "Leave out --format.",
            )
            require_writable(self.path)

    @property
    def form(self) -> str:
        return SUFFIXES[self.path.suffix.lower()] if self.path else self.asked or "table"

    def spare(self, *inputs: object) -> None:
        """Refuse to write over an input."""
        for given in inputs:
            if self.path and isinstance(given, Path) and self.path.exists() and given.exists():
                require(
                    not self.path.samefile(given),
                    f"{self.path} is an input.",
                    "Write to another file.",
                )

    def document(self, document: Record, rows: list[Record]) -> None:
        """One JSON object, or `rows` in the other formats."""
        if self.form == "json":
            with self._stream() as file:
                file.write(json.dumps(document, indent=2) + "\n")
        else:
            self.records(list(rows[0]), rows)

    def records(self, columns: Sequence[str], records: Iterable[Record]) -> None:
        if self.form == "parquet":
            import pyarrow as pa

            rows = list(records)
            self.tables(iter([pa.table({name: [row[name] for row in rows] for name in columns})]))
            return
        chosen = ({name: record[name] for name in columns} for record in records)
        with self._stream() as file:
            if self.form == "json":
                write_json_list(file, chosen)
            elif self.form == "csv":
                write_csv(file, columns, (list(record.values()) for record in chosen))
            else:
                while page := list(islice(chosen, LONGEST_TABLE)):
                    show_table([self._for_people(record) for record in page])

    def tables(self, tables: Iterator["pa.Table"]) -> None:
        """A long result that nobody asked to see as a table is written as CSV."""
        from ebmc_cli.io.writing.arrow import write_csv_tables, write_parquet

        head: list[pa.Table] = []
        while sum(map(len, head)) <= LONGEST_TABLE and (table := next(tables, None)) is not None:
            head.append(table)
        stream, long = chain(head, tables), sum(map(len, head)) > LONGEST_TABLE
        output = Output("csv", None) if long and not (self.asked or self.path) else self
        if output.path and output.form == "parquet":
            with replacing_file(output.path) as partial:
                write_parquet(partial, stream)
        elif output.form == "csv" and (output.path or not sys.stdout.isatty()):
            with output._stream() as file:
                write_csv_tables(file.buffer, stream)
        else:
            batches = (batch for table in stream for batch in table.to_batches(1 << 14))
            output.records(
                head[0].column_names, chain.from_iterable(b.to_pylist() for b in batches)
            )

    def _for_people(self, record: Record) -> Record:
        """A person reads titles, so the reason for a recommendation goes last, by its title."""
        if self.title_of and "because" in record:
            item = record.pop("because")
            record["because"] = item and (self.title_of(item) or item)
        return record

    @contextmanager
    def _stream(self) -> Iterator[Any]:
        if self.path:
            with (
                replacing_file(self.path) as partial,
                partial.open("w", encoding="utf-8", newline="") as file,
            ):
                yield file
        else:
            with standard_output():
                yield sys.stdout


def require_directory(output: Path | None) -> None:
    require(
        output is None or output.is_dir() or output.suffix.lower() not in SUFFIXES,
        f"-o names the model's directory, and {output} looks like a file.",
        f"For a file of predictions, save the model and then run: ebmc predict --all -o {output}",
    )


def as_records(
    answers: Sequence[Any], columns: Sequence[str], named: bool
) -> tuple[list[str], list[Record]]:
    """Dataclass instances for `Output.records`, with their `name` only if the model has names."""
    return [*columns, *["name"] * named], [vars(answer) for answer in answers]
