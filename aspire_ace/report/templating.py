"""The templates. Every value that enters one is escaped."""

from jinja2 import Environment, PackageLoader, StrictUndefined

_ENVIRONMENT = Environment(
    loader=PackageLoader("aspire_ace.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    optimized=False,  # Each template is compiled for one use, so this only costs time.
)
_ENVIRONMENT.filters["thousands"] = "{:,}".format
_ENVIRONMENT.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}


def render(template: str, /, **values: object) -> str:
    """Fill a file of ``templates/``."""
    return _ENVIRONMENT.get_template(template).render(values)


def embedded_size(value: object) -> int:
    """The bytes that ``value`` takes in a page, as JSON."""
    return len(_ENVIRONMENT.call_filter("tojson", value))
