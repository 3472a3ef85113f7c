"""Writes docs/api.md from the docstrings: python docs/build_api.py"""

import inspect
from pathlib import Path

import gpuemd


def signature(function: object) -> str:
    full = inspect.signature(function)
    kept = [p.replace(annotation=p.empty) for name, p in full.parameters.items() if name != "self"]
    return str(inspect.Signature(kept))


def render() -> str:
    parts = [
        "# API reference",
        "Every public name of `gpuemd`. Made from the docstrings by `python docs/build_api.py`.",
    ]
    for name in gpuemd.__all__:
        item = getattr(gpuemd, name)
        call = "" if inspect.isclass(item) else f"`{name}{signature(item)}`\n\n"
        parts.append(f"## {name}\n\n{call}```text\n{inspect.getdoc(item)}\n```")
        members = vars(item).items() if inspect.isclass(item) else ()
        lines = [
            f"- `.{key}{signature(m) if callable(m) else ''}`: "
            + " ".join(m.__doc__.split("\n\n")[0].split())
            for key, m in members
            if not key.startswith("_")
            and (inspect.isfunction(m) or isinstance(m, property))
            and m.__doc__
        ]
        parts += ["\n".join(lines)] if lines else []
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(render(), encoding="utf-8")
