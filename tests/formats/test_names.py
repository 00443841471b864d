"""All that an earlier release made public still exists, and takes the same calls.

`names-N.json` is what this file prints under release N. Never write one again.
"""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import pytest
import typer

PACKAGES = ("underlay", "underlay.models", "underlay.baselines", "launcher", "agents")


@pytest.fixture(params=[1, 2])
def release(request):
    return json.loads(Path(__file__).with_name(f"names-{request.param}.json").read_text())


def parameters(function):
    """Return each parameter's name, kind and whether it has a default."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[each.name, each.kind.name, each.default is not each.empty] for each in found]


def public_names():
    """Return the parameters of each public name, and of each public member of a class."""
    names = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            names[path] = parameters(thing)
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
                for member in {*dir(thing), *(field.name for field in fields)}:
                    if not member.startswith("_"):
                        value = getattr(thing, member, None)
                        names[f"{path}.{member}"] = parameters(value) if inspect.isfunction(value) else []
    return names


def flags(commands):
    """Return each command's options, and its arguments in order."""
    found = {}
    for name in commands:
        app = typer.Typer(add_completion=False)
        app.command(name)(importlib.import_module(f"launcher.commands.{name}").command)
        given = typer.main.get_command(app).params
        found[name] = {
            "options": sorted(flag for each in given for flag in each.opts if flag.startswith("-")),
            "arguments": [each.required for each in given if each.param_type_name == "argument"],
            "required": sorted(each.opts[0] for each in given if each.required and each.opts[0][0] == "-"),
        }
    return found


def broken_calls(old, new):
    """Yield each way in which a call that fitted the old parameters would not fit the new ones."""
    now = {name: (place, kind, optional) for place, (name, kind, optional) in enumerate(new)}
    for place, (name, kind, optional) in enumerate(old):
        if kind.startswith("VAR"):
            if kind not in [each[1] for each in new]:
                yield f"{name} is gone"
        elif name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif optional and not now[name][2]:
            yield f"{name} has lost its default"
    for name, kind, optional in new:
        if not (optional or kind.startswith("VAR") or name in [each[0] for each in old]):
            yield f"{name} is new, and has no default"


def test_each_public_name_takes_the_same_calls(release):
    recorded, now = release["names"], public_names()
    assert sorted(recorded.keys() - now.keys()) == []
    assert [
        f"{name}: {fault}" for name, old in recorded.items() for fault in broken_calls(old, now[name])
    ] == []


def test_each_command_takes_the_same_flags_and_arguments(release):
    from launcher.cli import COMMANDS

    recorded = release["flags"]
    assert recorded.keys() <= set(COMMANDS)
    for name, new in flags(recorded).items():
        old = recorded[name]
        assert set(old["options"]) <= set(new["options"]), name
        assert set(new["required"]) <= set(old["required"]), name
        assert len(new["arguments"]) >= len(old["arguments"]), name
        assert sum(new["arguments"]) <= sum(old["arguments"]), name


def test_a_changed_signature_is_noticed():
    old = parameters(lambda a, b=1, *, c=2: None)
    assert not list(broken_calls(old, parameters(lambda a, b=1, d=3, *, c=2: None)))
    for changed in (
        lambda b, a=1, *, c=2: 0,
        lambda a, b, *, c=2: 0,
        lambda a, b=1: 0,
        lambda a, b=1, *, c=2, d: 0,
    ):
        assert list(broken_calls(old, parameters(changed)))


if __name__ == "__main__":
    from launcher.cli import COMMANDS

    parts = {"names": public_names(), "flags": flags(COMMANDS)}
    rows = {
        key: ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in sorted(part.items()))
        for key, part in parts.items()
    }
    print("{\n" + ",\n".join(f' "{key}": {{\n{text}\n }}' for key, text in rows.items()) + "\n}")
