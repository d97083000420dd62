"""The public interface as plain data. Run it under a release to record that release's:

python tests/promises/interface.py > tests/promises/interface-VERSION.json
"""

import dataclasses
import inspect
import json
from importlib import import_module
from pkgutil import resolve_name

import click

from aspire_ace.bridge.quiet import import_aspire_quietly

# As docs/api.md lists them. None is every member.
MODULES = {
    "aspire_ace": None,
    "aspire_ace.result": ["Diagnostics"],
    "aspire_ace.report": None,
    "aspire_ace.study": None,
    "aspire_ace.study.metrics": None,
    "aspire_ace.study.baselines": ["KnownNoiseCWF", "phase_flipped", "clean_image_contrast"],
    "aspire_ace.study.matching": None,
}
COMMANDS = ["aspire_ace.cli:main", "aspire_ace.study.__main__:main"]


def public_names():
    for name, members in MODULES.items():
        module = import_module(name)
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", None) == name]
        for member in members or getattr(module, "__all__", own):
            if not member.startswith("_"):
                yield f"{name}:{member}"


def describe(thing, inherited=False):
    """A function's arguments in order, a class's or a command's parts, or ``"attribute"``.

    :param inherited: Whether to list the members that a class has from other packages too.
    """
    if isinstance(thing, click.Command):
        return _command(thing)
    if inspect.isclass(thing):
        return _class(thing, inherited)
    return _arguments(thing) if callable(thing) else "attribute"


def _arguments(function):
    """Each as Python spells it, such as ``n=3`` or ``**rest``. Keyword-only ones follow ``*``."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # Built in.
        return ["*args", "**kwargs"]
    words = []
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(w[0] == "*" for w in words):
            words.append("*")
        word = str(parameter.replace(annotation=parameter.empty))
        words.append(f"/{word}" if parameter.kind is parameter.POSITIONAL_ONLY else word)
    return words


def _class(kind, inherited):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("aspire_ace")]
    names = {name for name in dir(kind) if not name.startswith("_")}
    special = {"__init__", "__len__", "__getitem__", "__call__", "_repr_html_"}
    names |= special & set(dir(kind))
    if not inherited:
        names &= {name for base in ours for name in vars(base)}
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    members = {name: describe(getattr(kind, name)) for name in sorted(names - set(fields))}
    members |= {name: "attribute" for name in fields if not name.startswith("_")}
    bases = [parent.__name__ for base in ours for parent in base.__bases__ if parent not in ours]
    return {"bases": dict.fromkeys([*bases, "object"], True), "members": members}


def _command(command):
    context = click.Context(command, **command.context_settings)
    flags, arguments = {}, []
    for parameter in command.get_params(context):
        info = parameter.to_info_dict()
        if isinstance(parameter, click.Argument):
            arguments.append(parameter.name + ("" if parameter.required else "=None"))
            continue
        values = 0 if info["is_flag"] else info["nargs"]
        flag = {
            "values": values,
            "repeats": info["multiple"],
            "required": info["required"],
            "default": str(info["default"]) if values and info["default"] else None,
            "choices": dict.fromkeys(info["type"].get("choices", ()), True),
        }
        flags |= dict.fromkeys(parameter.opts, flag)
    commands = {name: _command(each) for name, each in getattr(command, "commands", {}).items()}
    return {"arguments": arguments, "flags": flags, "commands": commands}


def breaches(old, new, place=""):
    """Each way in which a use of the description ``old`` would fail under ``new``."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key not in new:
                yield f"{place} {key} is gone"
            elif key != "required" or new[key]:
                yield from breaches(value, new[key], f"{place} {key}")
        for flag, added in new.items():
            if flag.startswith("-") and flag not in old and added["required"]:
                aliases = [known for known in old if new.get(known) is added]
                yield from [] if aliases else [f"{place} {flag} is new and required"]
    elif isinstance(old, list) and isinstance(new, list):
        yield from (f"{place} {fault}" for fault in _call_breaches(old, new))
    elif old != new:
        yield f"{place} was {old}, and is {new}"


def _call_breaches(old, new):
    (old_order, old_defaults), (order, defaults) = _parse(old), _parse(new)
    if order[: len(old_order)] != old_order:
        yield f"took {old_order} by position, and takes {order}"
    for name, default in old_defaults.items():
        if name not in defaults:
            yield f"{name} is gone"
        elif default and defaults[name] != default:
            yield f"{name} had the default {default}"
    for name, default in defaults.items():
        if name not in old_defaults and not default:
            yield f"{name} is new and required"


def _parse(words):
    """The positional names in order, and each public name's default, empty if it has none."""
    end = next((i for i, word in enumerate(words) if word[0] == "*"), len(words))
    pairs = [word.partition("=")[::2] for word in words]
    defaults = {name: default for name, default in pairs if name[0] not in "*_"}
    defaults |= {"*" * word.count("*"): "()" for word in words if word[0] == "*" and word != "*"}
    return [name for name, _ in pairs[:end]], defaults


if __name__ == "__main__":
    import_aspire_quietly()
    names = [*public_names(), *COMMANDS]
    print(json.dumps({name: describe(resolve_name(name)) for name in names}, indent=1))
