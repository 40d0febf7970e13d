"""A learner's own files, packed for workers that share no disk with the user.

What the learner's source names is packed, and what that names in turn. Reading the source, and not
what is imported already, also finds imports inside functions and those made from a string.
"""

import ast
import io
import os
import zipfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from conf_gym.checks import InputError

MAX_DATA_FILE_BYTES = 8 * 2**20
MAX_BYTES = 64 * 2**20


def pack(module: str) -> bytes:
    """A zip to import from. It is empty if `module` is installed."""
    files = _needed(module.partition(".")[0])
    if (size := sum(path.stat().st_size for path in files.values())) > MAX_BYTES:
        raise InputError(
            f"--agent: {module} and the files that it names take {size:,} bytes, and at most "
            f"{MAX_BYTES:,} are sent to a cluster. "
            "Install it as a package, here and on every worker."
        )
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for name, path in files.items():
            archive.write(path, name)
    return content.getvalue()


def unpack(archive: bytes, folder: str) -> None:
    if archive:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)


def _needed(package: str) -> dict[Path, Path]:
    """The source files, and the data files near them that they name, by their names in the zip."""
    homes = {place.parent for place in _places(package)}
    search_path = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    # Resolved, since one folder can go by several names: on macOS, /tmp is /private/tmp.
    roots = {root.resolve() for root in (*homes, Path.cwd(), *map(Path, search_path))}
    sources: dict[Path, Path] = {}
    nearby = {Path(path.name): path for home in homes for path in home.iterdir()}
    mentioned, seen, waiting = {package}, {package}, [package]
    while waiting:
        for place in _places(waiting.pop()):
            for path in _files(place) if place.parent.resolve() in roots else ():
                kind = sources if path.suffix == ".py" else nearby
                kind[path.relative_to(place.parent)] = path
                if kind is sources:
                    mentioned.update(_mentions(path))
        new = {name for text in mentioned if (name := text.partition(".")[0]).isidentifier()} - seen
        waiting += new
        seen |= new
    file_names = {text.replace("\\", "/").rpartition("/")[2] for text in mentioned}
    return sources | {
        name: path
        for name, path in nearby.items()
        if path.name in file_names and path.is_file() and path.stat().st_size <= MAX_DATA_FILE_BYTES
    }


def _mentions(source: Path) -> Iterator[str]:
    """The modules that it imports, and its strings."""
    try:
        tree = ast.parse(source.read_bytes())
    except (SyntaxError, ValueError):  # then it cannot be imported either
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def _places(name: str) -> list[Path]:
    """The file or folders that `import name` would read, unless it is installed or is ours."""
    try:
        spec = None if name in ("baselines", "conf_gym") else find_spec(name)
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        return []
    found = spec.submodule_search_locations or ([spec.origin or ""] if spec.has_location else [])
    places = [Path(place).absolute() for place in found]
    return [place for place in places if not _is_installed(place)]


def _is_installed(place: Path) -> bool:
    standard_library = Path(os.__file__).parent
    in_packages = {"site-packages", "dist-packages"} & set(place.parts)
    return bool(in_packages) or place.is_relative_to(standard_library)


def _files(place: Path, outer: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Links are followed, as `import` follows them. `outer` has the real folders walked so far."""
    try:
        if place.is_file():
            yield place
            return
        if place.name.startswith((".", "__pycache__")):
            return
        entries, real = sorted(place.iterdir()), place.resolve()
    except OSError:  # a broken link, or a folder that is not ours to read
        return
    leads_back = any(folder.is_relative_to(real) for folder in outer)
    is_environment = any(entry.name in ("pyvenv.cfg", "conda-meta") for entry in entries)
    if not (leads_back or is_environment):
        for entry in entries:
            yield from _files(entry, (*outer, real))
