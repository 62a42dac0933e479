import re
from importlib import import_module
from pathlib import Path

from gateway.messages.reasons import Code
from tests.rules.clause import CASES, PAGE, ROWS


def test_every_row_has_a_passing_and_a_failing_case_and_every_case_a_row():
    for path in Path(__file__).parent.glob("test_*.py"):
        import_module(f"tests.rules.{path.stem}")
    assert sorted(check for check, _ in ROWS) == sorted(CASES)
    assert [check for check, (passes, fails) in CASES.items() if not (passes and fails)] == []


def test_no_row_of_a_table_of_checks_is_overlooked():
    tables = re.findall(r"^\| Check \|.*\n.*\n((?:\|.*\n)+)", PAGE, re.MULTILINE)
    assert sum(table.count("\n") for table in tables) == len(ROWS) > 0


def test_the_table_of_reason_codes_is_the_enum():
    table = PAGE.partition("## Reason codes")[2]
    rows = re.findall(r"^\| `(\w+)` \| (.+) \|$", table, re.MULTILINE)
    assert rows == [(code.value, code.meaning) for code in Code]
