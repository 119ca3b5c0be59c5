"""The files that paths, folders and patterns name."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath

from jaxfdc.errors import UsageError

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_URL = re.compile(r"(\w+::)*[a-z][a-z\d+]+:/")  # with two letters or more, unlike a drive
_NOT_DATA = re.compile(
    r"(read_?me|licen[cs]e|citation|changelog|lisez_?moi|liesmich).*|_(success|(common_)?metadata)"
    r"|thumbs\.db|.*\.(md|rst|pdf|docx?|pptx?|odt|rtf|html?|ya?ml|toml|ini|log|bib|xsd|js|css"
    r"|png|jpe?g|gif|svg|tiff?|shp|shx|dbf|prj|cpg|gpkg|km[lz]|py|pyc|r|m|sh|ipynb)",
    re.IGNORECASE,
)


def url_of(path: PurePath) -> str | None:
    """The URL that a path stands for, if any. As a path it has lost the second of its slashes."""
    text = path.as_posix()
    if not _URL.match(text) or os.path.lexists(path):
        return None
    url = re.sub(r"(^|::)([\w+]+):/+", r"\1\2://", text)
    return re.sub(r"\bfile://", "file:///", url)


def name_of(path: PurePath) -> str:
    """A path as it is shown, which for a URL leaves out any password and token."""
    url = url_of(path)
    return str(path) if url is None else re.sub(r"(?<=://)[^/@]*:[^/@]*@|\?.*", "", url)


def is_hidden(name: str) -> bool:
    """Whether an archive member or a file is a system's own, such as a lock or a resource fork."""
    parts = PurePath(name).parts
    return any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in parts)


def is_not_data(name: str) -> bool:
    return _NOT_DATA.fullmatch(os.path.basename(name)) is not None  # noqa: PTH119 (quicker)


def find_files(paths: Paths) -> Iterator[tuple[Path, bool] | str]:
    """Each file once, with whether it was named outright; or a message for a path with none."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not isinstance(given, Iterable) or not (given := list(given)):
        raise UsageError(
            "No file to read. Give a file, a folder or a pattern such as 'data/*.csv'."
        )
    seen: set[str] = set()
    for item in given:
        if not isinstance(item, str | os.PathLike) or not os.fspath(item):
            raise UsageError(f"{item!r} is not a path. Give a file, a folder or a pattern.")
        path = Path(os.path.expanduser(item))  # noqa: PTH111 (pathlib's raises for ~unknown)
        named = os.path.lexists(path) or url_of(path) is not None
        roots = [path] if named else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        files = [file for root in roots for file in _walk(root, set())]
        if not files:
            cause = "the folder is empty" if roots else "no such file or folder"
            yield f"{item}: {cause}. Check the path."
        for file in files:
            if (real := os.path.realpath(file)) not in seen:
                seen.add(real)
                yield file, named and file == path


def _walk(path: Path, visited: set[Path]) -> Iterator[Path]:
    if not path.is_dir() or not os.access(path, os.R_OK | os.X_OK) or _is_zarr(path):
        yield path
    elif path.resolve() not in visited:  # links can form a loop
        visited.add(path.resolve())
        for child in sorted(path.iterdir()):
            if not is_hidden(child.name) and not (child.is_fifo() or child.is_socket()):
                yield from _walk(child, visited)


def _is_zarr(folder: Path) -> bool:
    return (folder / "zarr.json").exists() or (folder / ".zgroup").exists()
