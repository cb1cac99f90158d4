"""Run the benchmarks one after another, and write their tables into docs/performance.md.

python -m benchmarks [NAME ...]
"""

import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
NAMES = (
    "trials", "series", "growth", "seasons", "ablation", "figures", "novelty", "tiles", "speed", "commands",
    "series_scale", "scale", "jobs", "register", "features", "shortcuts", "faults",
)  # fmt: skip
_PRINTED = re.compile(r"^### (.*)\n\n((?:\|.*\n)+)", re.MULTILINE)
_SHOWN = re.compile(r"^(<!-- table: (.*) -->\n\n)(\|.*\n)(?:\|.*\n)+", re.MULTILINE)


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.strip()[1:-1].split("|")]


def with_tables(page: str, printed: str) -> str:
    """A table on the page follows `<!-- table: TITLE -->`. It gets the printed rows, and keeps its own columns."""
    tables = {title: list(map(_cells, lines.splitlines())) for title, lines in _PRINTED.findall(printed)}

    def rewritten(shown: re.Match[str]) -> str:
        mark, title, heading = shown.groups()
        if title not in tables:
            return shown[0]
        headings, _, *rows = tables[title]
        if absent := [name for name in _cells(heading) if name not in headings]:
            print(f"The table '{title}' stands as it was, since it was printed without '{absent[0]}'.", file=sys.stderr)
            return shown[0]
        columns = [headings.index(name) for name in _cells(heading)]
        lines = "".join(f"| {' | '.join(row[column] for column in columns)} |\n" for row in rows)
        return f"{mark}{heading}|{'---|' * len(columns)}\n{lines}"

    return _SHOWN.sub(rewritten, page)


def run(name: str) -> bool:
    """The tables of a benchmark that fails are not written."""
    with subprocess.Popen([sys.executable, "-m", f"benchmarks.{name}"], stdout=subprocess.PIPE, text=True) as process:
        printed = ""
        for line in process.stdout:
            print(line, end="", flush=True)
            printed += line
    if not process.returncode:
        PAGE.write_text(with_tables(PAGE.read_text(), printed))
    return not process.returncode


if __name__ == "__main__":
    if strange := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {min(strange)}. Give any of {', '.join(NAMES)}.")
    if failed := [name for name in sys.argv[1:] or NAMES if not run(name)]:
        sys.exit(f"These benchmarks failed, and their tables stand as they were: {', '.join(failed)}.")
