"""A user's data: a file of any format, or an array."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from aps_cli.formats.contents import Contents, Variable
from aps_cli.formats.files import reading
from aps_cli.formats.table import open_contents
from aps_cli.inputs.data import as_array, as_path
from aps_cli.options import Data
from aps_cli.types import AnyArray


@dataclass(frozen=True)
class Source:
    contents: Contents
    path: Path | None

    @classmethod
    def open(cls, data: Data) -> Self:
        if path := as_path(data):
            with reading(path):
                return cls(open_contents(path), path)
        values = as_array(data, "data")
        return cls(Contents({"": Variable(values.shape, lambda: values)}), None)

    def values(self, key: str | None) -> AnyArray:
        if self.path is None:
            return self.contents.variables[""].read()  # type: ignore[no-any-return]
        with reading(self.path):
            return self.contents.choose(key)
