"""Whatever a release offered to programs is still there. The JSON files are those releases, and are never changed."""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import click
import pytest

import polcover
from polcover.cli import polcover as root

HERE = Path(__file__).parent
# Without the flag, a raster's own no-data value is now believed. Taking 0 for it read such labels wrongly.
CORRECTED = {f"polcover {command} --unlabelled = 0" for command in ("train", "evaluate", "compare")}


@pytest.fixture(scope="module")
def offered():
    return set(json.loads(subprocess.check_output([sys.executable, HERE / "surface.py"], timeout=300)))


@pytest.mark.parametrize("release", sorted(HERE.glob("*.json")), ids=lambda path: path.stem)
def test_nothing_that_was_released_is_gone(offered, release):
    assert sorted(set(json.loads(release.read_text())) - offered - CORRECTED) == []


def test_this_version_has_its_list():
    assert (HERE / f"{polcover.__version__}.json").exists()


def test_public_names_have_full_docstrings_and_types():
    for name in polcover.__all__:
        public = getattr(polcover, name)
        for own in filter(None, (public, getattr(public, "classify", None))):
            arguments = inspect.signature(own).parameters if inspect.isfunction(own) or name == "Client" else ()
            assert [word for word in ("Example:", *arguments) if word not in own.__doc__ and word != "self"] == [], name
    assert Path(polcover.__file__).with_name("py.typed").exists()


def every_command(command=root):
    yield command
    for name in command.list_commands(None) if isinstance(command, click.Group) else ():
        yield from every_command(command.get_command(None, name))


def test_every_command_has_an_example_with_flags_that_exist():
    flags = {flag for command in every_command() for own in command.params for flag in own.opts}
    for command in every_command():
        example = command.help.partition("Example:")[2]
        assert "polcover " in example, command.name
        assert {word for word in example.split() if word.startswith("--")} <= flags
        assert all(own.help for own in command.params if isinstance(own, click.Option)), command.name
