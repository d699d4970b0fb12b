"""Fingerprints of code: all of wakat's, and only that which one module runs."""

import hashlib
import re
from functools import cache
from importlib import metadata
from pathlib import Path

from pipelines.common import files

_ROOT = Path(__file__).parents[2]
_OWN = ("estimation", "pipelines")
_DATA = (".sql", ".toml", ".csv", ".json")  # read by the modules beside or above them
# The libraries whose versions can decide a number, by the names that they are imported under.
LIBRARIES = {
    **{name: name for name in ("numpy", "scipy", "numba", "pandas", "duckdb", "formulaic")},
    **{name: name for name in ("pyarrow", "narwhals", "pyreadstat")},
    "python_calamine": "python-calamine",
}
# Parsing every module would take ten times as long. `make lint` keeps imports this plain.
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.M)


@cache
def code_version() -> str:
    """Return wakat's version with a hash of its source, which tells edited code from released."""
    hashed = hashlib.sha256()
    for package in (_ROOT / name for name in _OWN):
        for path in sorted(package.rglob("*")):
            if path.suffix in (".py", *_DATA):
                hashed.update(path.read_bytes())
    return f"{metadata.version('wakat')}+{hashed.hexdigest()[:12]}"


def package_versions() -> str:
    return ", ".join(map(_versioned, LIBRARIES.values()))


@cache
def code_fingerprint(module: str) -> str:
    """Hash a module, all that it imports of wakat, their data files and the libraries' versions."""
    paths, libraries = imported_by(module)
    paths |= {each for folder in {path.parent for path in paths} for each in _data_in(folder)}
    return files.digest(
        [
            [files.checksum(path) for path in sorted(paths)],
            [_versioned(LIBRARIES[name]) for name in sorted(libraries & LIBRARIES.keys())],
        ]
    )


def imported_by(module: str) -> tuple[set[Path], set[str]]:
    """Return wakat's files that importing `module` can run, and the other packages they import."""
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) and name not in seen:
            seen.add(name)
            waiting += [name.rpartition(".")[0], *_imports(name)]
    packages = {name for name in seen if "." not in name and name not in _OWN}
    return {path for name in seen if (path := _source(name))}, packages


@cache
def _imports(module: str) -> list[str]:
    """What follows `from package import` may be modules too, so each is tried as one."""
    if not (path := _source(module)):
        return []
    return [
        name
        for package, members, plain in _IMPORT.findall(path.read_text("utf-8"))
        for name in (package or plain, *(f"{package}.{m}" for m in re.findall(r"\w+", members)))
    ]


@cache
def _source(module: str) -> Path | None:
    if module.partition(".")[0] not in _OWN:
        return None
    stem = _ROOT.joinpath(*module.split("."))
    return next(filter(Path.is_file, (stem / "__init__.py", stem.with_suffix(".py"))), None)


@cache
def _data_in(folder: Path) -> list[Path]:
    below = () if folder.name in _OWN else folder.rglob("*")
    return [path for path in below if path.suffix in _DATA]


@cache
def _versioned(library: str) -> str:
    return f"{library} {metadata.version(library)}"
