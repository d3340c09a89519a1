"""Published parking inventories, added up by distance from a centre.

`formats` opens a file as a `Table`; `locations` and `capacity` find what its columns mean; `rows`
gives each row its fate; `read` adds files up by ring; `scenario` turns the rings into a scenario.
"""

from jaxpark.errors import require

for _module in ("pyarrow", "pyproj", "shapely"):
    require(_module, "city")
