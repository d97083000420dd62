"""The one exception that bad input raises."""


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


def require_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    """Refuse an argument that is none of its choices."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
