"""The threads, memory and folders that a job may use."""

import os
import re
from dataclasses import dataclass

from ebmc_cli import machine
from ebmc_cli.errors import EbmcError, option, require, require_at_least

DEFAULT_MEMORY_LIMIT = 1 << 30


@dataclass(frozen=True)
class Resources:
    """Where and how a fit runs. None of this changes its result."""

    threads: int | None = None
    memory_limit: int | str | None = None  # bytes, or a size such as "500MB"
    temp_dir: str | os.PathLike[str] | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        require_at_least("threads", self.threads, 1)
        require(
            self.memory_bytes >= 1 << 16,
            f"{option('memory_limit')} is too small to work in.",
            "Give a size with its unit, such as 500MB.",
        )
        require(
            self.temp_dir is None or os.path.isdir(self.temp_dir),
            f"{option('temp_dir', str(self.temp_dir))} is not a folder.",
            "Create it, or name another.",
        )

    @property
    def thread_count(self) -> int:
        return self.threads or machine.cores()

    @property
    def memory_bytes(self) -> int:
        if self.memory_limit is None:
            return min(DEFAULT_MEMORY_LIMIT, machine.memory() // 4)
        size = re.fullmatch(r"(\d+\.?\d*) *(?:([kmgt])(i?))?b?", str(self.memory_limit).lower())
        if size is None:
            raise EbmcError(
                f"{option('memory_limit', self.memory_limit)} is not a size.",
                "Give one such as 500MB or 2GiB.",
            )
        number, prefix, binary = size.groups()
        return int(float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))


PathLike = str | os.PathLike[str]
