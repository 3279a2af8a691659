"""Results, on standard output or in a file."""

import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ebmc_cli.errors import EbmcError, cause_of
from ebmc_cli.settings import require, require_choice
from ebmc_cli.writing.text import printable, write_csv, write_json_list

if TYPE_CHECKING:
    import pyarrow as pa

FORMATS = ("table", "csv", "json")
SUFFIXES = {".csv": "csv", ".parquet": "parquet", ".pq": "parquet", ".json": "json"}
LONGEST_TABLE = 1000

Record = dict[str, Any]


@dataclass(frozen=True)
class Output:
    asked: str | None
    path: Path | None

    def __post_init__(self) -> None:
        require_choice("--format", self.asked or "table", FORMATS)
        if self.path:
            require(
                self.path.suffix.lower() in SUFFIXES,
                f"Cannot tell the format of {self.path}. End its name in .csv, .parquet or .json.",
            )
            require(
                self.asked in (None, self.form),
                f"--format {self.asked} does not match {self.path}. Leave out --format.",
            )
            require_writable(self.path)

    @property
    def form(self) -> str:
        return SUFFIXES[self.path.suffix.lower()] if self.path else self.asked or "table"

    def spare(self, *inputs: Path | None) -> None:
        """Refuse to write over an input."""
        for given in inputs:
            if self.path and given and self.path.exists() and given.exists():
                require(
                    not self.path.samefile(given),
                    f"{self.path} is an input. Write to another file.",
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
                    show_table(page)

    def tables(self, tables: Iterator["pa.Table"]) -> None:
        """A long result that nobody asked to see as a table is written as CSV."""
        from ebmc_cli.writing.arrow import write_csv_tables, write_parquet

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


@contextmanager
def standard_output() -> Iterator[None]:
    """End quietly if the reader has gone, as after `| head`."""
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        # Otherwise Python tries the same write again on exit, and complains.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            sys.exit(0)
        raise EbmcError(f"Cannot write the output: {error.strerror}.") from error


def require_writable(path: Path) -> None:
    require(not path.is_dir(), f"{path} is a folder. Name a file.")
    require(path.parent.is_dir(), f"Cannot write {path}: create the folder {path.parent} first.")
    manifest = path.resolve().parent / "model.json"
    with suppress(OSError, ValueError, KeyError, TypeError):
        owned = [manifest.name, *json.loads(manifest.read_bytes())["files"]]
        require(
            path.resolve().name not in owned, f"{path} is part of a model. Write to another file."
        )


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Write beside the file, so that a failure leaves what was there."""
    target = path.resolve()
    partial = target.with_name(f".{os.getpid()}.{target.name}")
    try:
        if target.exists() and not target.is_file():  # a pipe or a device
            yield target
        else:
            yield partial
            partial.replace(target)
    except OSError as error:
        raise EbmcError(f"Cannot write {path}: {cause_of(error)}. Choose another place.") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def show(*renderables: Any) -> None:
    from rich.console import Console

    terminal = sys.stdout.isatty()
    # In a file or a pipe nothing is coloured, and nothing is wrapped to a width.
    width = None if terminal else 10_000
    console = Console(
        highlight=False, markup=False, emoji=False, force_terminal=terminal, width=width
    )
    with console.capture() as captured:
        for renderable in renderables:
            console.print(renderable)
    with standard_output():
        sys.stdout.writelines(line.rstrip(" ") + "\n" for line in captured.get().splitlines())


def show_table(records: list[Record]) -> None:
    """Columns with nothing in them are left out."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    columns = []
    for name in records[0]:
        values = [record[name] for record in records]
        if any(value is not None for value in values):
            numeric = not any(isinstance(value, str) for value in values)
            table.add_column(
                name, justify="right" if numeric else "left", overflow="fold", no_wrap=numeric
            )
            columns.append(_cells(values))
    for row in zip(*columns, strict=True):
        table.add_row(*row)
    show(table)


def _cells(values: list[Any]) -> list[str]:
    """Numbers in a column share their decimals: enough to give the largest four digits."""
    largest = max((abs(value) for value in values if isinstance(value, float)), default=0) or 1
    decimals = max(3 - int(f"{largest:e}".partition("e")[2]), 1)
    style = f".{decimals}f" if decimals < 9 and largest < 1e12 else ".3e"

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return printable(value)
        return "" if value is None else format(value, style if isinstance(value, float) else ",")

    return [cell(value) for value in values]


def as_records(
    answers: Sequence[Any], columns: Sequence[str], named: bool
) -> tuple[list[str], list[Record]]:
    """Dataclass instances for `Output.records`, with their `name` only if the model has names."""
    return [*columns, *["name"] * named], [vars(answer) for answer in answers]
