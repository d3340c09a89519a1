"""GeoJSON, GeoPackage and Shapefile, through GDAL."""

import codecs
import contextlib
import functools
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxpark.errors import InputError, require
from jaxpark.inventory.table import Column, Table, as_text, check_size, trimmed
from jaxpark.io.text import decode

_LINKED_CRS = re.compile(r'"crs"(?=\s*:\s*\{[^}]{0,500}"(href|url)")', re.IGNORECASE)
_QUOTED_POINTS = re.compile(r'("coordinates"\s*:)([\s\[]++"[-\d.,"\s\[\]]*\])')
_BLOCK = 1 << 22
_CURVE_TYPES = range(8, 13)  # WKB's codes for CircularString to MultiSurface.


def layers(path: Path, name: str, encoding: str | None) -> dict[str, Callable[[], Table]]:
    """A reader for each layer of a GeoPackage, or for the only one of a Shapefile."""
    with _gdal(name) as pyogrio:
        titles = [str(title) for title, _ in pyogrio.list_layers(path)]
    return {t: functools.partial(_read, str(path), name, t, encoding) for t in titles}


def read_json(name: str, text: Iterator[str], copy: Path) -> Table:
    """GeoJSON or Esri JSON. GDAL reads only UTF-8, so it is given a tidied `copy` in that."""
    driver, shapes, properties = "GeoJSON", 0, 0
    with copy.open("w", encoding="utf-8", newline="") as file:
        while block := _block(text):
            driver = "ESRIJSON" if '"esriGeometry' in block else driver
            shapes += block.count('"geometry":')
            properties += block.count('"properties":')
            # GDAL would fetch a linked CRS from the network.
            block = _LINKED_CRS.sub('"linked_crs"', block)
            file.write(_QUOTED_POINTS.sub(lambda m: m[1] + m[2].replace('"', ""), block))
    table = _read(f"{driver}:{copy}", name, None, None)
    if (features := min(shapes, properties)) > len(table.rows):
        table.notes.append(
            f"{name} seems to hold {features:,} features, but only {len(table.rows):,} could be "
            'read. Check that each has exactly "type": "Feature".'
        )
    return table


def _block(text: Iterator[str]) -> str:
    pieces, size = [], 0
    while size < _BLOCK and (piece := next(text, "")):
        pieces.append(piece)
        size += len(piece)
    return "".join(pieces)


@contextlib.contextmanager
def _gdal(name: str) -> Iterator[Any]:
    pyogrio = require("pyogrio", "city")
    try:
        with warnings.catch_warnings():
            # GDAL remarks on each odd feature. Those that matter are counted as dropped rows.
            warnings.simplefilter("ignore")
            yield pyogrio
    except (InputError, MemoryError):
        raise
    except Exception as error:  # On a damaged file, pyogrio raises errors of many kinds.
        cause = re.sub(r"\S*/", "", str(error).partition("; It might help")[0]).rstrip(". ")
        raise InputError(
            f"{name} is not readable as GeoJSON, GeoPackage or Shapefile ({cause[:200]!r}). "
            "Download it again; a .shp file needs its .shx and .dbf beside it."
        ) from None


def _read(source: str, name: str, layer: str | None, encoding: str | None) -> Table:
    with _gdal(name) as pyogrio:
        shapefile = source.lower().endswith(".shp")
        encoding = codecs.lookup(encoding).name if encoding and shapefile else None
        try:
            meta, data, columns = _arrow(pyogrio, source, layer, encoding)
        except UnicodeDecodeError:  # A Shapefile that does not say what its column names are in.
            meta, data, columns = _arrow(pyogrio, source, layer, "cp1252")
        check_size(name, data.num_rows, data.num_columns)
        geometry = None
        if meta["geometry_type"]:
            geometry = _storage(columns.pop(meta["geometry_name"] or "wkb_geometry"))
            if _has_curves(geometry):  # Shapely has no arcs; this slower reader straightens them.
                straight = pyogrio.raw.read(source, layer=layer, columns=[])[2]
                geometry = pa.chunked_array([pa.array(straight, pa.binary())])
        plain = {key: _plain(_storage(column), name) for key, column in columns.items()}
    plain = {key: column for key, column in plain.items() if column is not None}
    return Table(name, plain, np.arange(1, data.num_rows + 1), geometry, meta["crs"])


def _arrow(pyogrio: Any, source: str, layer: str | None, encoding: str | None) -> tuple[Any, ...]:
    meta, data = pyogrio.read_arrow(source, layer=layer, encoding=encoding)
    return meta, data, dict(zip(data.column_names, data.columns, strict=True))


def _storage(column: Column) -> Column:
    return column.cast(getattr(column.type, "storage_type", column.type))


def _has_curves(geometry: Column) -> bool:
    codes = pc.unique(pc.binary_slice(geometry.drop_null(), 1, 5)).to_pylist()
    return any(int.from_bytes(code, "little") % 1000 in _CURVE_TYPES for code in codes)


def _plain(column: Column, name: str) -> Column | None:
    """Floats or text; None for a list, a picture or the like."""
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column.cast(pa.float64(), safe=False)
    try:
        column = as_text(column)
    except pa.ArrowException:
        return None
    try:
        column.validate(full=True)
    except pa.ArrowInvalid:  # The file's encoding is not the one that it declares.
        cells = [cell and decode(cell, name) for cell in column.cast(pa.binary()).to_pylist()]
        column = pa.chunked_array([pa.array([cell or None for cell in cells], pa.string())])
    return trimmed(column)
