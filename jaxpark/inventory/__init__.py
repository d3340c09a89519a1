"""Published parking inventories, added up by distance from a centre.

`formats` opens a file as a `Table`. `locations`, `capacity` and `occupancy` each take a table and
give an array by row; `filters` picks rows; `repeats` and `not_supply` question them. `rows` runs
these stages to give each row its fate, `read` adds files up by ring, and `scenario` turns the
rings into a scenario.
"""

from jaxpark.errors import require

for _module in ("pyarrow", "pyproj", "shapely"):
    require(_module, "city")
