"""Writes docs/api.md from the docstrings: `python docs/make_api.py`."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.backends.kinds import BackendKind

HEAD = """# Python API

`docs/make_api.py` makes this page from the docstrings, which `help()` shows too. Every name is in the package
`sf_gaussian_tomo`, imported below as `tomo`. Arrays follow the [conventions](conventions.md). `tomo.sf` is Strawberry
Fields, made to import on current SciPy and setuptools.
"""


def call_line(name: str, function: Callable[..., object]) -> str:
    """The signature with its defaults but no types, which differ in print from one Python to the next."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return name
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def as_markdown(item: object) -> str:
    text, _, example = (inspect.getdoc(item) or "").partition(">>>")
    text = re.sub(r"^(Args|Returns|Raises|Attributes):$", r"**\1**\n", text, flags=re.MULTILINE)
    text = re.sub(r"^    ([\w, ]+):( |$)", r"- `\1`:\2", text, flags=re.MULTILINE)
    text = re.sub(r"^ {4}(?! )", "", text, flags=re.MULTILINE)
    text = re.sub(r"^ {5,}", "  ", text, flags=re.MULTILINE).strip()
    return f"{text}\n\n```pycon\n>>>{example}\n```" if example else text


def members(kind: type) -> list[str]:
    if issubclass(kind, BackendKind | Exception) or kind.__name__ in ("DUT", "ProbeCompiler"):
        return []
    ours = [base for base in kind.__mro__ if base.__module__.startswith(tomo.__name__)]
    found = {name: getattr(kind, name, None) for base in ours for name in vars(base) if not name.startswith("_")}
    rows = []
    for name, member in sorted(found.items()):
        if getattr(member, "__doc__", None) and (inspect.isroutine(member) or isinstance(member, property)):
            label = call_line(name, member) if callable(member) else name
            rows.append(f"- `.{label}`: {' '.join(inspect.getdoc(member).split(chr(10) * 2)[0].split())}")
    return rows


def page() -> str:
    named = {name: getattr(tomo, name) for name in tomo.__all__}
    for package in ("estimation", "mesh"):
        module = getattr(tomo, package)
        named |= {f"{package}.{name}": getattr(module, name) for name in module.__all__}
    parts = [HEAD]
    for title, belongs in (("Functions", inspect.isfunction), ("Classes", inspect.isclass)):
        parts.append(f"## {title}\n")
        for name, item in sorted((name, item) for name, item in named.items() if belongs(item)):
            parts.append(f"### {name}\n")
            parts += [f"`tomo.{call_line(name, item)}`\n"] * inspect.isfunction(item)
            parts.append(as_markdown(item) + "\n")
            if inspect.isclass(item) and (rows := members(item)):
                parts.append("**Methods and properties**\n\n" + "\n".join(rows) + "\n")
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
