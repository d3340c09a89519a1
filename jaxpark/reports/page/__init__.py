"""The report: one HTML page that needs nothing else.

`views` picks the two states that the page sets side by side; `charts`, `overhead`, `tables` and
`inputs` turn them into figures and rows. Every sentence is in `templates/`.
"""

import base64
import hashlib
from typing import TYPE_CHECKING

import jinja2
from markupsafe import Markup

from jaxpark import __version__
from jaxpark.corridor.results import Result
from jaxpark.planning.plans import BestPlan
from jaxpark.reports import series
from jaxpark.reports.page import charts, inputs, numbers, overhead, tables
from jaxpark.reports.page.views import Views
from jaxpark.reports.style import COLOURS, LABELS

if TYPE_CHECKING:
    from jaxpark.planning.comparisons import Comparison

__all__ = ["render"]

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__name__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= numbers.FORMATS


def render(
    result: Result,
    best: BestPlan | None = None,
    comparison: "Comparison | None" = None,
    *,
    title: str,
    level: str = "paper",
    note: str = "",
) -> str:
    """The page for a `solve`, or for a design, whose `result` is `best.result`.

    `comparison` is `best.compare()`, `level` is that of the prices, and `note` is a caveat that
    readers must see.
    """
    views, prices = Views.of(result, best), result.prices(level)
    documents = {
        "result": result.to_dict() | {"prices": prices.to_dict()},
        "today": views.today and views.today.to_dict(),
        "best": best and best.to_dict(),
        "comparison": comparison and comparison.to_dict(),
    }
    colours = "".join(f".{name}{{--class:{COLOURS[name]}}}" for name in series.CLASSES)
    style, script = _asset("page.css") + colours, _asset("page.js")
    page = _TEMPLATES.get_template("design.html" if best else "solve.html").render(
        **documents,
        n=numbers.Quoter(documents),
        title=title,
        note=note,
        version=__version__,
        labels=LABELS,
        views=views,
        design=best and best.source.design,
        interrupted=best and best.interrupted,
        works=best and tables.works(views, best),
        totals=tables.totals(views, best),
        zones=(zones := tables.zones(views, prices, best)),
        charts=charts.by_distance(views, prices, best),
        overhead=overhead.discs(views, zones),
        inputs=inputs.described(best.source if best else result.scenario, planned=best is not None),
        style=Markup(style),
        script=Markup(script),
        policy=f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}; "
        "img-src data:; base-uri 'none'; form-action 'none'",
    )
    # A file's name need not be valid Unicode, and the page must still be writable.
    return page.encode(errors="replace").decode()


def _asset(name: str) -> str:
    assert _TEMPLATES.loader is not None
    # A browser drops carriage returns before it hashes a style or a script.
    return _TEMPLATES.loader.get_source(_TEMPLATES, name)[0].replace("\r\n", "\n")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
