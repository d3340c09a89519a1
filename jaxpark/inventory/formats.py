"""Open a file as a table, telling its format by its content, and choose among its layers."""

import functools
import itertools
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

from jaxpark.errors import InputError
from jaxpark.inventory import excel, grid, names, vector
from jaxpark.inventory.candidates import candidates
from jaxpark.inventory.table import Table
from jaxpark.io import delimited
from jaxpark.io.delimited import folded, listing
from jaxpark.io.text import lines

Layers = dict[str, Callable[[], Table]]

MAX_BYTES = 4 * 10**9
_FORMATS = "Give a CSV, Excel, GeoJSON, GeoPackage or Shapefile (.shp or .zip) file."
_DATA = {".csv", ".tsv", ".xlsx", ".xls", ".ods", ".geojson", ".json", ".gpkg", ".shp"}
_BESIDE_SHP = {".shx", ".dbf", ".prj", ".cpg"}


def open_table(path: Path, layer: str | None, encoding: str | None) -> Table:
    """The table in a file: the `layer`, sheet or zipped file named, or the only one with places."""
    try:
        if not path.is_file():
            raise InputError(f"There is no file {path}. {_FORMATS}")
        _check_bytes(path.name, path.stat().st_size)
        with tempfile.TemporaryDirectory(prefix="jaxpark-") as scratch:
            table = _choose(path.name, _layers(path, path.name, encoding, Path(scratch)), layer)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None
    if not len(table.rows):
        raise InputError(f"{table.name} has no rows of data. {_FORMATS}")
    return table


def _check_bytes(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} holds {size / 1e9:.1f} GB; the limit is {MAX_BYTES / 1e9:.0f} GB. "
            "Export only the city."
        )


def _layers(path: Path, name: str, encoding: str | None, scratch: Path) -> Layers:
    with path.open("rb") as file:
        magic = file.read(16)
    if magic.startswith(b"PK\x03\x04"):
        return _zipped(path, name, encoding, scratch)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        return excel.sheets(path, name)
    if magic.startswith((b"SQLite format 3", b"\0\0\x27\x0a")):
        return vector.layers(path, name, encoding)
    if path.suffix.lower() in _BESIDE_SHP:
        raise InputError(f"{name} is one part of a Shapefile. Give the .shp file.")
    if magic.startswith((b"\x1f\x8b", b"PAR1", b"%PDF", b"7z", b"fgb")):
        raise InputError(f"{name} is not in a format that jaxpark reads. {_FORMATS}")
    return {Path(name).stem: functools.partial(_text, path, name, encoding, scratch)}


def _text(path: Path, name: str, encoding: str | None, scratch: Path) -> Table:
    text = lines(path, name, encoding, longest=1 << 22)
    first = next((piece for piece in text if piece.strip()), "")
    if first.lstrip().startswith("{"):
        return vector.read_json(name, itertools.chain([first], text), scratch / "copy.json")
    if first.lstrip().startswith("<"):
        raise InputError(f"{name} is a web page or XML. {_FORMATS}")
    if first and path.suffix.lower().endswith("json"):
        raise InputError(f"{name} is not GeoJSON, which starts with a brace. {_FORMATS}")
    return grid.from_rows(name, delimited.rows(name, lines(path, name, encoding), names.recognised))


def _zipped(path: Path, name: str, encoding: str | None, scratch: Path) -> Layers:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
            _check_bytes(name, sum(member.file_size for member in archive.infolist()))
            if any(member.startswith("xl/") or member == "content.xml" for member in members):
                return excel.sheets(path, name)
            if scratch in path.parents:
                raise InputError(f"{name} is an archive inside an archive. Unpack it first.")
            files = {
                member: Path(archive.extract(member, scratch / "unzipped"))
                for member in members
                if Path(member).suffix.lower() in _DATA | _BESIDE_SHP
                and not Path(member).name.startswith(".")
            }
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError) as error:
        raise InputError(f"{name} cannot be unzipped ({error}). Download it again.") from None
    found: Layers = {}
    for member, file in files.items():
        if file.suffix.lower() in _DATA:
            inner = _layers(file, f"{name}/{member}", encoding, scratch)
            found |= {member if len(inner) == 1 else f"{member}/{k}": inner[k] for k in inner}
    return found


def _choose(name: str, layers: Layers, wanted: str | None) -> Table:
    if not layers:
        raise InputError(f"{name} holds no table. {_FORMATS}")
    if wanted is not None:
        for spelling in (str, folded, lambda title: folded(Path(title).stem)):
            titles = [title for title in layers if spelling(title) == spelling(wanted)]
            if len(titles) == 1:
                return _titled(layers[titles[0]](), name, titles[0])
        raise InputError(f"--layer: {name} has no layer {wanted!r}. It has {listing(layers)}.")
    if len(layers) == 1:
        return next(iter(layers.values()))()
    tables = (_titled(read(), name, title) for title, read in layers.items())
    located = list(itertools.islice(filter(candidates, tables), 2))
    if len(located) != 1:
        raise InputError(
            f"{name} has several layers or sheets: {listing(layers)}. Choose one with --layer "
            "NAME. To add two up, give the file twice and --layer twice."
        )
    return located[0]


def _titled(table: Table, name: str, title: str) -> Table:
    table.name = f"{name} ({title})"
    return table
