"""Checks an archive and prints the SHA-256 of each lead's samples."""

import argparse
import hashlib
import struct
import sys
from pathlib import Path

from .container import Archive, Malformed, Record, Unsupported


def describe(record: Record, lead: int) -> str:
    try:
        samples = record.samples(lead)
    except Unsupported:
        return "-\tnot coded"
    return f"{len(samples)}\t{hashlib.sha256(struct.pack(f'<{len(samples)}i', *samples)).hexdigest()}"


def place(folder: Path, name: str) -> Path:
    path = folder / name
    if not path.resolve().is_relative_to(folder.resolve()):
        raise OSError(f"{name} would lie outside {folder}")
    return path


def write_files(archive: Archive, folder: Path) -> None:
    for name in archive.folders:
        place(folder, name).mkdir(parents=True, exist_ok=True)
    for name, content in archive.files.items():
        path = place(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(content)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m spec.reference", description=__doc__)
    parser.add_argument("archive", type=Path)
    parser.add_argument(
        "-o", dest="folder", metavar="DIR", type=Path, help="write the files here; none is replaced"
    )
    arguments = parser.parse_args()
    try:
        archive = Archive(arguments.archive.read_bytes())
        if not archive.finished:
            print("The archive is unfinished.", file=sys.stderr)
        for name, record in sorted(archive.records.items()):
            for k, lead in enumerate(record.leads):
                print(
                    f"{name}\t{lead.name}\t{describe(record, k)}".encode(errors="backslashreplace").decode()
                )
        if arguments.folder:
            write_files(archive, arguments.folder)
    except (Malformed, Unsupported, OSError) as error:
        sys.exit(f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    main()
