"""Finding the user's code that a study names, without running any of it."""

import ast
import importlib.util
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Self

from perilnet.errors import PerilnetError
from perilnet.files import fingerprint

_NAME = r"[^\W\d]\w*"
_ADDRESS = re.compile(rf"(?P<source>.+\.py|{_NAME}(\.{_NAME})*):(?P<function>{_NAME})")


class Source(NamedTuple):
    """A lone Python file, or the folder of a package."""

    file: Path

    @property
    def is_lone(self) -> bool:
        return self.file.is_file()

    @property
    def folder(self) -> Path:
        """Where its own imports are looked for."""
        return self.file.parent

    def fingerprint(self) -> str:
        """Of its code, and of all that it imports from its `folder`, unless it is installed."""
        found, waiting = set(), [self.file]
        while waiting:
            for file in _python_files(waiting.pop()):
                if file not in found and self.folder.name not in ("site-packages", "dist-packages"):
                    waiting += filter(None, (_in(self.folder, x) for x in _imported_by(file)))
                found.add(file)
        return fingerprint(*sorted(found))


class Address(NamedTuple):
    """The key `module`: a `source` as Python imports it or as a path, and a `function` in it."""

    source: str
    function: str

    @classmethod
    def parse(cls, text: object) -> Self:
        """
        >>> Address.parse("nets/wide.py:build")
        Address(source='nets/wide.py', function='build')
        """
        if callable(text) or str(text).startswith("__main__:"):
            raise ValueError(
                "a function of a script or a notebook cannot be imported again. Put it into a "
                'file of its own, and name it as in "my_networks:wide".'
            )
        if not (found := _ADDRESS.fullmatch(str(text))):
            raise ValueError(
                "name a Python file or package, and after a colon the function in it that gives "
                'the torch module, as in "my_networks:wide".'
            )
        return cls(found["source"], found["function"])

    def find(self) -> Source:
        """In the working directory, or else among the installed packages."""
        top, _, inner = self.source.partition(".")
        if self.source.endswith(".py"):
            file = Path(self.source).resolve() if Path(self.source).is_file() else None
        else:
            file = _in(Path.cwd(), top) or _installed(top)
            if file and inner and file.is_file():  # a lone file has no inner modules
                file = None
        if file is None:
            raise PerilnetError(
                f"there is no Python file or package '{self.source}' in the working directory, "
                f"{Path.cwd()}, and none is installed. Correct the name, or install the package."
            )
        return Source(file)


def _in(folder: Path, name: str) -> Path | None:
    package, file = folder / name, folder / f"{name}.py"
    if (package / "__init__.py").is_file():
        return package
    if file.is_file():
        return file
    return package if package.is_dir() and any(package.glob("*.py")) else None


def _installed(name: str) -> Path | None:
    spec = importlib.util.find_spec(name)  # which imports nothing for a name without a dot
    if spec is None:
        return None
    if spec.submodule_search_locations:
        return Path(next(iter(spec.submodule_search_locations)))
    return Path(spec.origin) if spec.has_location and spec.origin else None


def _python_files(source: Path) -> list[Path]:
    return [source] if source.is_file() else list(source.rglob("*.py"))


def _imported_by(file: Path) -> Iterator[str]:
    try:
        nodes = ast.walk(ast.parse(file.read_bytes()))
    except (SyntaxError, ValueError):  # which importing it will report
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
