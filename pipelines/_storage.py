"""Files, here or in object stores. Beam is imported only for the latter, as it takes a second."""

import contextlib
import glob
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import pyarrow as pa


def is_remote(path: str) -> bool:
    return "://" in path


def _beam() -> Any:
    from apache_beam.io.filesystems import FileSystems

    return FileSystems


def absolute(path: str) -> str:
    return path.rstrip("/") if is_remote(path) else os.path.realpath(path)


def exists(path: str) -> bool:
    return bool(_beam().exists(path)) if is_remote(path) else os.path.exists(path)


def open_file(path: str) -> Any:
    """A seekable file of the stored bytes, never decompressed."""
    if is_remote(path):
        return pa.PythonFile(_beam().open(path, compression_type="uncompressed"), mode="r")
    return pa.OSFile(path)


def read(path: str) -> bytes:
    with open_file(path) as file:
        return bytes(file.read())


def match(pattern: str) -> dict[str, int]:
    """The size of each file that a name, glob or folder stands for. In folders, names that start
    with a dot or an underscore are left out, as markers and unfinished files have those."""
    if is_remote(pattern):
        for attempt in (pattern, f"{pattern.rstrip('/')}/**"):
            found = _beam().match([attempt])[0].metadata_list
            files = {f.path: f.size_in_bytes for f in found if not f.path.endswith("/")}
            if attempt != pattern:
                files = {p: n for p, n in files.items() if _shown(p[len(attempt) - 2 :])}
            if files:
                return dict(sorted(files.items()))
        return {}
    paths = []
    for name in [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True):
        if os.path.isdir(name):
            below = [path for path in Path(name).rglob("*") if path.is_file()]
            paths += [str(path) for path in below if _shown(path.relative_to(name).as_posix())]
        else:
            paths.append(name)
    return {path: os.path.getsize(path) for path in sorted(paths)}


def _shown(relative: str) -> bool:
    return not any(part.startswith((".", "_")) for part in relative.split("/"))


def write(path: str, data: bytes | memoryview) -> None:
    """Put a whole file in place at once, or leave what was there."""
    folder, _, name = path.rpartition("/")
    draft = f"{folder or '.'}/.{name}.{uuid.uuid4().hex}"
    if is_remote(path):
        with _beam().create(draft, compression_type="uncompressed") as file:
            file.write(bytes(data))
        _beam().rename([draft], [path])
        return
    os.makedirs(folder or ".", exist_ok=True)
    try:
        with open(draft, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(draft)


def remove_folder(path: str) -> None:
    if is_remote(path):
        _beam().delete([f"{path}/"])
    else:
        shutil.rmtree(path, ignore_errors=True)
