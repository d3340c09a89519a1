"""A map's page and figures.

`view` picks the two outcomes that are set side by side. `layers` colours the places, for both
`page` and `plots`, and `tables` makes the rows. The page's sentences are in `templates/`.
"""
