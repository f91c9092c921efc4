"""The templates, and what every one of them may use."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from rereserve.errors import counted
from rereserve.records.record import PortfolioRun, Run
from rereserve.reporting import formatting, wording


def _shown(value: object) -> object:
    if value is None:
        return formatting.MISSING
    return formatting.printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("rereserve.reporting.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["words"] = wording
    environment.filters.update(
        whole=formatting.count,
        counted=counted,
        level=formatting.level,
        percent=formatting.percent,
        shorten=formatting.shorten,
    )
    return environment


def render(template: str, run: Run | PortfolioRun, **context: object) -> str:
    summary = run.summary
    page = _environment().get_template(template)
    return page.render(run=run, summary=summary, amount=wording.amounts(summary), **context)
