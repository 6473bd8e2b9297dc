"""Code that was written for an earlier release still works.

Each folder `data/release_*` is one release. `release_record.py` says how to add another.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from tests.release_record import describe, documented_examples, public_api

ROOT = Path(__file__).parents[1]
RELEASES = sorted(ROOT.glob("tests/data/release_*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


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


def recorded_api(release):
    return json.loads((release / "api.json").read_text())


@each_release
def test_the_public_names_and_signatures_still_hold(release):
    found = breaks(recorded_api(release), public_api())
    assert not found, "\n".join(found)


@each_release
def test_the_documented_examples_still_run(release, tmp_path, monkeypatch, ray_home):
    examples = sorted(release.glob("examples/*.txt"))
    assert examples
    run_by_test_docs = documented_examples(ROOT).values()
    for example in examples:
        if (text := example.read_text()) not in run_by_test_docs:
            (tmp_path / example.stem).mkdir()
            monkeypatch.chdir(tmp_path / example.stem)
            exec(compile(text, str(example), "exec"), {"__name__": "example"})


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        (lambda a, b=1: 0, lambda a, b=1, c=2: 0, None),
        (lambda a, b=1: 0, lambda a, b=1, *, c=2: 0, None),
        (lambda a, b=1: 0, lambda a=0, b=1, **more: 0, None),
        (lambda *, a, b=1: 0, lambda b=1, a=0: 0, None),
        (lambda a, /: 0, lambda b: 0, None),
        (lambda a, b=1: 0, lambda a: 0, "b is no longer a keyword"),
        (lambda a, b=1: 0, lambda a, c=1: 0, "b is no longer a keyword"),
        (lambda a, b=1: 0, lambda a, /, b=1: 0, "a is no longer a keyword"),
        (lambda a, b=1: 0, lambda a, c=2, b=1: 0, "b is no longer at position 1"),
        (lambda a, b=1: 0, lambda a, *, b=1: 0, "b is no longer at position 1"),
        (lambda a, b=1: 0, lambda a, b=2: 0, "the default of b is no longer 1"),
        (lambda a, b=1: 0, lambda a, b: 0, "the default of b is no longer 1"),
        (lambda a, b=1: 0, lambda a, b=1, *, c: 0, "c is new and required"),
        (lambda a, **more: 0, lambda a: 0, "the ** parameter is gone"),
        (lambda *a: 0, lambda b=1, *a: 0, "a new parameter takes a position from the * parameter"),
    ],
)
def test_a_signature_may_grow_but_not_break(old, new, reason):
    found = breaks(describe("f", old), describe("f", new))
    assert f"f: {reason}" in found if reason else not found


@pytest.mark.parametrize(
    ("name", "word", "reason"),
    [
        ("adaq.simulate", None, "gone"),
        ("adaq.Run.advance", None, "gone"),
        ("adaq.Run.learner", None, "gone"),
        ("analysis.Fit.exponent", None, "gone"),
        ("analysis.Fit.verdict", None, "gone"),
        ("$ adaq zoom", None, "gone"),
        ("$ adaq run", "--dry-run=False", "--dry-run is no longer a keyword"),
        ("problem ridge", "horizon=1", "horizon is no longer a keyword"),
    ],
)
def test_a_name_or_a_parameter_may_be_added_but_not_lost(name, word, reason):
    whole = recorded_api(ROOT / "tests/data/release_01fd917")
    less = {key: list(words) for key, words in whole.items()}
    if word:
        less[name].remove(word)
    else:
        del less[name]
    assert breaks(whole, less) == [f"{name}: {reason}"]
    assert breaks(less, whole) == []
