"""Code that was written for an earlier release still works.

Each folder `data/release_*` is one release. `release_record.py` says how to add another.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from tests.release_record import documented_examples, public_api

ROOT = Path(__file__).parents[1]
RELEASES = sorted(ROOT.glob("tests/data/release_*"))


@dataclass
class Signature:
    """The parameters of an entry of `api.json`, by how a caller may pass them.

    Attributes:
        positions: The names that may be passed by position, in order.
        keywords: The names that may be passed by keyword.
        defaults: Each name's default as text; empty if the parameter is required.
        stars: "*" if any further positions are taken, and "**" if any further keywords are.
    """

    positions: list = field(default_factory=list)
    keywords: set = field(default_factory=set)
    defaults: dict = field(default_factory=dict)
    stars: set = field(default_factory=set)


def parse(words):
    signature, keyword_only = Signature(), False
    for word in words:
        name, _, default = word.partition("=")
        if word == "/":
            signature.keywords.clear()
        elif word.startswith("*"):
            keyword_only = True
            if word != "*":
                signature.stars.add("*" * word.count("*"))
        else:
            signature.keywords.add(name)
            signature.defaults[name] = default
            if not keyword_only:
                signature.positions.append(name)
    return signature


def signature_breaks(old, new):
    """Yield each way in which a call that suited `old` fails with `new`, or changes its meaning."""
    # A caller never writes the name of a positional-only parameter, so that name may change.
    successors = {name: name for name in old.keywords & new.keywords}
    for place, name in enumerate(old.positions):
        now = new.positions[place] if place < len(new.positions) else None
        if now is None or (name in old.keywords and now != name):
            yield f"{name} is no longer at position {place}"
        else:
            successors[name] = now
    for name in sorted(old.keywords - new.keywords):
        yield f"{name} is no longer a keyword"
    for name, now in successors.items():
        if old.defaults[name] not in ("", new.defaults[now]):
            yield f"the default of {name} is no longer {old.defaults[name]}"
    for name, default in new.defaults.items():
        if not default and name not in successors.values():
            yield f"{name} is new and required"
    for stars in sorted(old.stars - new.stars):
        yield f"the {stars} parameter is gone"
    if "*" in old.stars and len(new.positions) > len(old.positions):
        yield "a new parameter takes a position from the * parameter"


def breaks(released, current):
    found = []
    for name, (kind, *words) in released.items():
        if name not in current:
            found.append(f"{name}: gone")
        elif current[name][0] != kind:
            found.append(f"{name}: changed from {kind} to {current[name][0]}")
        else:
            reasons = signature_breaks(parse(words), parse(current[name][1:]))
            found += [f"{name}: {reason}" for reason in reasons]
    return found


# Changes that were made on purpose. The changelog gives the step for each.
WITH_AN_UPGRADE_STEP = (
    "the default of log_power is no longer 0.0",
    "the default of --log-power is no longer 0.0",
)


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_the_documented_names_and_signatures_still_hold(release):
    found = breaks(json.loads((release / "api.json").read_text()), public_api())
    found = [text for text in found if not text.endswith(WITH_AN_UPGRADE_STEP)]
    assert not found, "\n".join(found)


def old_examples():
    """Return each distinct example, except those still in the manual, which `test_docs.py` runs."""
    files = {file.read_text(): file for each in RELEASES for file in each.glob("examples/*.txt")}
    current = documented_examples(ROOT).values()
    return sorted(file for text, file in files.items() if text not in current)


@pytest.mark.parametrize("file", old_examples(), ids=lambda file: f"{file.parts[-3]}/{file.stem}")
def test_a_documented_example_still_runs(file, tmp_path, monkeypatch, no_ray):
    monkeypatch.chdir(tmp_path)
    exec(compile(file.read_text(), str(file), "exec"), {"__name__": "example"})
