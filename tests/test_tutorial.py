"""The tutorial, followed from top to bottom. Each command must print what the page shows, its figures aside."""

import re
import sys
from contextlib import ExitStack
from pathlib import Path

from polcover.api.local import local_server
from tests.support import shell, tool

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text()


def plain(line):
    return re.sub(r"\d[\d,.]*", "N", " ".join(line.split()))


def check(shown, printed):
    lines = iter(map(plain, printed.splitlines()))
    for line in shown.splitlines():
        assert line == "..." or plain(line) in lines, f"{line!r} is not in its place in:\n{printed}"


def test_the_tutorial(tmp_path):
    tool("curl")
    address, everything = "127.0.0.1:8000", ""
    with ExitStack() as running:
        for language, text in re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL):
            text = text.replace("127.0.0.1:8000", address)
            if language == "sh":
                assert text == "polcover serve\n"
                address = running.enter_context(local_server(tmp_path / "models")).url.removeprefix("http://")
            elif language == "python":
                printed = shell([sys.executable, "-c", text], tmp_path)
            elif language == "text":
                check(text, printed)
            for command, shown in re.findall(
                r"^\$ (.*)\n((?:[^$].*\n)*)", text * (language == "console"), re.MULTILINE
            ):
                everything += (printed := shell(["bash", "-c", command], tmp_path))
                check(shown, printed)
    first, second = map(float, re.findall(r"Novel pixels +([\d.]+)%", everything))
    assert (first > 33, second < 15) == (True, True)
    assert float(re.search(r"Overall accuracy +([\d.]+)%", everything)[1]) > 95
