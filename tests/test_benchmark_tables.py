"""`make bench` writes what the benchmarks print into the page of figures."""

import re

from benchmarks.__main__ import NAMES, PAGE, with_tables

SHOWN = """Before.

<!-- table: Speed -->

| Job | Now |
|---|---|
| old | 1 |

<!-- table: Other -->

| A |
|---|
| 2 |
"""
PRINTED = """A note.

### Speed

| Job | Then | Now |
|---|---|---|
| read | 9 | 3 |
|  | 8 | 4 |
"""


def test_a_table_gets_the_printed_rows_in_its_own_columns_and_the_rest_stays():
    assert with_tables(SHOWN, PRINTED) == SHOWN.replace("| old | 1 |\n", "| read | 3 |\n|  | 4 |\n")


def test_a_column_that_is_no_longer_printed_is_named(capsys):
    assert with_tables(SHOWN, PRINTED.replace("Now", "Today")) == SHOWN
    assert "'Speed' stands as it was, since it was printed without 'Now'" in capsys.readouterr().err


def test_every_marked_table_has_a_benchmark_that_prints_it():
    source = "".join((PAGE.parents[1] / "benchmarks" / f"{name}.py").read_text() for name in (*NAMES, "memory"))
    titles = re.findall(r"<!-- table: (.*) -->", PAGE.read_text())
    assert len(titles) > 20
    assert [title for title in titles if not re.search(rf'table\(\s*"{re.escape(title)}"', source)] == []
