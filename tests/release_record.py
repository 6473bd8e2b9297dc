"""Record what a release's manual shows: its names, their signatures, and its examples.

To add a release, check it out beside this repository and run, from this repository's root:

    PYTHONPATH=CHECKOUT python tests/release_record.py tests/data/release_COMMIT

`test_release.py` finds the new folder by itself. Its `api.json` has a line for each name:

    "adaq.regret_exponent": ["function", "dimension"]

The first word is "class", "function", "attribute" or "command". The rest are the parameters, as
Python writes them, with `/`, `*` and defaults. A command's arguments count as positional-only
parameters, and its flags as keyword-only ones.
"""

import ast
import inspect
import json
import re
import sys
import textwrap
from functools import cached_property
from importlib import import_module
from pathlib import Path

import typer
from pydantic import BaseModel

import adaq
from sweeps.cli.commands import app

PUBLIC_MODULES = (
    "adaq",
    "adaq.bound",
    "adaq.gym",
    "adaq.zooming",
    "analysis",
    "analysis.curve_files",
    "sweeps",
)


def public_api():
    """Describe the adaq that Python imports, in the form of `api.json`."""
    api = {}
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            api |= describe(f"{module.__name__}.{name}", getattr(module, name))
    for role, classes in (("agent", adaq.agents()), ("problem", adaq.problems())):
        api |= {f"{role} {kind}": entry(cls) for kind, cls in classes.items()}
    return api | describe_command("$ adaq", typer.main.get_command(app))


def describe(name, value):
    """Describe one object and, if it is a class, its public members."""
    api = {name: entry(value)}
    if inspect.isclass(value):
        for member in members(value):
            found = getattr(value, member, None)
            is_method = inspect.isroutine(found) and not isinstance(found, cached_property)
            api[f"{name}.{member}"] = entry(found) if is_method else ["attribute"]
    return api


def members(cls):
    """Name the public methods, properties and fields of a class, but not those of a library."""
    names = set()
    for base in cls.__mro__:
        if base is cls or base.__module__.partition(".")[0] in PUBLIC_MODULES:
            names |= {*vars(base), *inspect.get_annotations(base)}
            names |= unseen_fields(base)
    return sorted(name for name in names - {"model_config"} if not name.startswith("_"))


def unseen_fields(cls):
    """Name the fields that only a class's source shows.

    These are the ones that `__init__` sets, and those declared under `if TYPE_CHECKING`.
    """
    names = set()
    for part in ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0].body:
        if isinstance(part, ast.If):
            names |= {line.target.id for line in part.body if isinstance(line, ast.AnnAssign)}
        elif isinstance(part, ast.FunctionDef) and part.name == "__init__":
            stores = (n for n in ast.walk(part) if isinstance(getattr(n, "ctx", None), ast.Store))
            names |= {n.attr for n in stores if ast.unparse(n).rpartition(".")[0] == "self"}
    return names


def entry(value):
    if inspect.isroutine(value):
        return ["function", *parameters(value)]
    if not inspect.isclass(value):
        return ["attribute"]
    if issubclass(value, BaseModel):
        fields = value.model_fields.items()
        return ["class", "*", *(written(n, not f.is_required(), f.default) for n, f in fields)]
    if issubclass(value, Exception) and not inspect.isfunction(value.__init__):
        return ["class"]
    return ["class", *parameters(value)]


def parameters(function):
    words = []
    for p in inspect.signature(function).parameters.values():
        if p.kind == p.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        words.append(stars + written(p.name, p.default is not p.empty, p.default))
        if p.kind == p.POSITIONAL_ONLY:
            words = [*(word for word in words if word != "/"), "/"]
    return words


def written(name, optional, default):
    """Write a parameter with its default, less any memory address, which differs in each run."""
    return re.sub(r" at 0x\w+", "", f"{name}={default!r}") if optional else name


def describe_command(name, command):
    arguments, flags = [], []
    for p in command.params:
        if p.param_type_name == "argument":
            arguments.append(written(p.name, not p.required, p.default))
        else:
            flags += [written(o, not p.required, p.default) for o in (*p.opts, *p.secondary_opts)]
    api = {name: ["command", *arguments, "/", "*", *flags]}
    for word, subcommand in getattr(command, "commands", {}).items():
        api |= describe_command(f"{name} {word}", subcommand)
    return api


def user_pages(root):
    pages = root / "README.md", *sorted(root.glob("docs/**/*.md"))
    return [page for page in pages if page.name != "architecture.md"]


def members_with_docstrings(cls):
    """Name the members of a class that the API reference shows."""
    names = {*getattr(cls, "model_fields", ()), *getattr(cls, "_fields", ())}
    names |= set(
        re.findall(r"\w+", " ".join(re.findall(r"^ +([\w, ]+):", cls.__doc__ or "", re.M)))
    )
    body = ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0].body
    for part, following in zip(body, [*body[1:], None], strict=True):
        if isinstance(part, ast.FunctionDef) and ast.get_docstring(part):
            names.add(part.name)
        elif isinstance(part, ast.AnnAssign) and isinstance(following, ast.Expr):
            names.add(part.target.id)
    return names


def documented_names(root):
    """Yield the names in Python that a checkout's manual shows.

    Its API reference, if it has one, shows the `__all__` of each module in its table, with the
    members that have docstrings. Any other name counts only if a page has it as code.
    """
    text = "\n".join(page.read_text() for page in user_pages(root))
    code = " ".join(re.findall(r"^```python\n.*?^```|(?<!`)`[^`\n]+`", text, re.M | re.S))
    words = set(re.findall(r"\w+", code))
    reference = root / "docs/reference/api.md"
    table = reference.read_text() if reference.exists() else ""
    for module in PUBLIC_MODULES:
        listed = f"| `{module}` |" in table
        for name in import_module(module).__all__:
            if not (listed or (module in code and name in words)):
                continue
            yield f"{module}.{name}"
            if inspect.isclass(value := getattr(import_module(module), name)):
                shown = words - inherited(value)
                shown |= members_with_docstrings(value) if listed else set()
                yield from (f"{module}.{name}.{member}" for member in shown)


def inherited(cls):
    """Name the members of an agent or a problem that are recorded under its base class."""
    bases = (base for base in (adaq.Agent, adaq.Problem) if base in cls.__mro__[1:])
    return {member for base in bases for member in members(base)}


def documented_api(root):
    """Keep the documented names of `public_api`, and all its kinds and commands."""
    names = set(documented_names(root))
    return {name: words for name, words in public_api().items() if name in names or " " in name}


def documented_examples(root):
    """Return the Python examples of a checkout's manual, by names such as `agents-1`."""
    return {
        f"{page.stem}-{number}": text
        for page in user_pages(root)
        if page.name != "tutorial.md"  # Its blocks are files, and do not run alone.
        for number, text in enumerate(
            re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S), 1
        )
    }


def record(folder):
    root = Path(adaq.__file__).parents[1]
    (folder / "examples").mkdir(parents=True)
    api = documented_api(root)
    lines = (f"{json.dumps(name)}: {json.dumps(words)}" for name, words in api.items())
    (folder / "api.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, text in documented_examples(root).items():
        # Not `.py`, so that no formatter changes them and no test collector imports them.
        (folder / "examples" / f"{name}.txt").write_text(text)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
