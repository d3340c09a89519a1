"""Any published file as a `Table`. Nothing here needs the rows to be car parks.

`opening` tells the format and chooses the layer. `grid` builds a table from rows of text (CSV,
`excel`), `records` from nested records (`json_records`, `xml_records`), and `columnar` from typed
columns (Parquet, `gdal`).
"""
