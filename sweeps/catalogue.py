"""`adaq list` and `adaq new`: describe the problems and agents from their pydantic fields."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import tomlkit
from pydantic import PydanticUserError

import adaq
from adaq.errors import InputError, suggest
from sweeps.sweepfile import builtin_sweeps
from sweeps.sweepfile.values import accepted, shown

Category = Literal["problem", "agent", "sweep"]

_TEMPLATE_EPISODES = 1_000_000
_TYPES = {
    "array": "list of numbers",
    "integer": "whole number",
    "boolean": "true or false",
    "string": "text",
}
_LIMITS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


@dataclass(frozen=True)
class Parameter:
    """One key of a `[[problem]]` or `[[agent]]` table. `values` says in words what it takes."""

    name: str
    default: Any
    required: bool
    values: str
    description: str
    example: Any = None


@dataclass(frozen=True)
class Entry:
    """A problem, an agent or a built-in sweep. `text` is its docstring, or the sweep file."""

    name: str
    category: Category
    summary: str
    text: str
    parameters: tuple[Parameter, ...] = ()


def entries(name: str | None = None) -> list[Entry]:
    """Every problem, agent and built-in sweep, or those called `name`.

    `name` may be a class of your own, as "my_module:MyProblem".
    """
    if name is not None and ":" in name:
        return [_model_entry(_users_class(name))]
    everything = [
        *map(_model_entry, adaq.problems().values()),
        *map(_model_entry, adaq.agents().values()),
        *map(_sweep_entry, builtin_sweeps().values()),
    ]
    if name is None:
        return everything
    found = [
        entry
        for entry in everything
        if entry.name.replace("-", "_") == name.strip().lower().replace("-", "_")
    ]
    if not found:
        raise InputError(
            f"there is no problem, agent or built-in sweep {name!r}."
            f"{suggest(name, (entry.name for entry in everything))} `adaq list` shows them all."
        )
    return found


def new(name: str | None = None) -> str:
    """A commented sweep file to start from, around a problem, an agent or a built-in sweep.

    The name "slurm" gives the batch script for Slurm instead.
    """
    if name in ("slurm", "slurm.sbatch"):
        return Path(__file__).with_name("slurm.sbatch").read_text()
    entry = entries(name or "ridge")[0]
    if entry.category == "sweep":
        return entry.text
    settings: dict[str, Any] = {}
    if entry.category == "problem":
        problem = adaq.problem_class(entry.name, Path.cwd())
        agent = _agent_for(problem)
    else:
        agent = adaq.agent_class(entry.name, Path.cwd())
        problem, settings = _problem_for(agent)
    lines = [
        "# Save this as sweep.toml and start it with `adaq run sweep.toml`.",
        "# Every problem runs against every agent, budget and seed. A list is a grid axis.",
        f"name = {_toml(entry.name.rpartition(':')[2])}",
        f"episodes = {_TEMPLATE_EPISODES:_} # a list gives several budgets",
        "seeds = 4 # seeds 0 to 3, or a list",
        '# record = ["policy_regret"] # or "module:function", for any function of the run',
        *_table(_model_entry(problem), settings),
        *_table(_model_entry(agent), {}),
        *_tune_table(agent),
    ]
    return "\n".join(lines) + "\n"


def _users_class(name: str) -> type[adaq.Problem] | type[adaq.Agent]:
    try:
        return adaq.problem_class(name, Path.cwd())
    except InputError as error:
        try:
            return adaq.agent_class(name, Path.cwd())
        except InputError:
            raise error from None


def _model_entry(model: type[adaq.Problem] | type[adaq.Agent]) -> Entry:
    text = inspect.cleandoc(model.__doc__ or "")
    try:
        schemas = model.model_json_schema()["properties"]
    except PydanticUserError:  # A user's class may have a field that JSON cannot describe.
        schemas = {}
    parameters = tuple(
        Parameter(
            name,
            None if field.is_required() else field.get_default(call_default_factory=True),
            field.is_required(),
            _in_words(schemas.get(name, {})),
            field.description or "",
            field.examples[0] if field.examples else None,
        )
        for name, field in model.model_fields.items()
    )
    category: Category = "problem" if issubclass(model, adaq.Problem) else "agent"
    return Entry(model.kind, category, " ".join(text.split("\n\n")[0].split()), text, parameters)


def _sweep_entry(path: Path) -> Entry:
    text = path.read_text(encoding="utf-8")
    return Entry(path.stem, "sweep", text.partition("\n")[0].lstrip("# "), text)


def _in_words(schema: Mapping[str, Any]) -> str:
    """Put the JSON schema of a scalar into words.

    >>> _in_words({"anyOf": [{"type": "number", "exclusiveMinimum": 0}, {"const": "paper"}]})
    'number > 0, or "paper"'
    """
    if "anyOf" in schema:
        return ", or ".join(_in_words(s) for s in schema["anyOf"] if s.get("type") != "null")
    if "const" in schema or "enum" in schema:
        return " or ".join(map(shown, schema.get("enum") or [schema["const"]]))
    kind = schema.get("type", "value")
    limits = [f"{sign} {schema[key]:g}" for key, sign in _LIMITS.items() if key in schema]
    return f"{_TYPES.get(kind, kind)} {' and '.join(limits)}".strip()


def _suits(agent: type[adaq.Agent], problem: type[adaq.Problem], **settings: Any) -> bool:
    try:
        agent().check(problem(**settings), _TEMPLATE_EPISODES)
    except ValueError:
        return False
    return True


def _agent_for(problem: type[adaq.Problem]) -> type[adaq.Agent]:
    candidates = [adaq.agent_class("adaptive"), *adaq.agents().values()]
    return next((agent for agent in candidates if _suits(agent, problem)), candidates[0])


def _problem_for(agent: type[adaq.Agent]) -> tuple[type[adaq.Problem], dict[str, Any]]:
    """A problem that the agent can run on: some need a bandit, or finite spaces."""
    ridge = adaq.problem_class("ridge")
    candidates: list[tuple[type[adaq.Problem], dict[str, Any]]] = [
        (ridge, {}),
        (ridge, {"state_dim": 0}),
        *((problem, {}) for problem in adaq.problems().values()),
    ]
    return next((c for c in candidates if _suits(agent, c[0], **c[1])), candidates[0])


def _table(entry: Entry, settings: Mapping[str, Any]) -> Iterator[str]:
    yield ""
    yield from _comment(entry.summary)
    yield f"[[{entry.category}]]"
    yield f"kind = {_toml(entry.name)}"
    for parameter in entry.parameters:
        yield from _comment(parameter.description)
        value = parameter.example if parameter.required else parameter.default
        value = settings.get(parameter.name, value)
        if value is None:
            needed = "required: " if parameter.required else ""
            yield f"# {parameter.name} = ... # {needed}{parameter.values}"
        else:
            yield f"{parameter.name} = {_toml(value)} # {parameter.values}"


def _tune_table(agent: type[adaq.Agent]) -> Iterator[str]:
    if "bonus" in agent.model_fields and float in accepted(agent, "bonus"):
        yield ""
        yield "# Read by `adaq tune` only."
        yield "[tune]"
        yield "trials = 40"
        yield "keep_optimism = true # the winner must stay optimistic at 16 times the budget"
        yield "bonus = { low = 0.05, high = 20, log = true }"


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")


def _toml(value: Any) -> str:
    return str(tomlkit.item(value).as_string())
