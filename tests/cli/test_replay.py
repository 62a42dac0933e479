import json
import subprocess
import sys

import pytest

from gateway.cli.main import main
from tests.support import kit

SETUP = [*kit.REFERENCE_DATA, *kit.market_data()]
SETUP[0] = SETUP[0] | {"time": "2017-07-28T08:00:00Z"}
TRADE = kit.message("trade", id="T1", sender="ABCFR", **kit.BLOCK)


@pytest.fixture
def replay(tmp_path, capsys):
    def replay(*files, options=()):
        paths = [tmp_path / f"{number}.jsonl" for number in range(len(files))]
        for path, lines in zip(paths, files, strict=True):
            path.write_text("\n".join(x if isinstance(x, str) else json.dumps(x) for x in lines))
        assert main(["replay", *map(str, paths), *options]) == 0
        out, replay.err = capsys.readouterr()
        return [json.loads(line) for line in out.splitlines()]

    return replay


def test_files_share_one_engine_and_one_clock(replay):
    (decision,) = replay(SETUP, [TRADE])
    assert (decision["status"], decision["time"]) == ("pending", "2017-07-28T08:00:00Z")
    assert (decision["interval"]["low"], decision["interval"]["high"]) == (
        "11980.7904",
        "12419.9904",
    )
    assert replay.err == ""


def test_each_bad_line_gets_one_rejection_with_its_place(replay):
    bad = ["{", "null", '{"time":"noon"}', "x" * 70_000, "x" * 2_000_000]
    *rejections, good = replay(SETUP, [*bad, TRADE])
    assert [(kit.codes(each), each["location"]["line"]) for each in rejections] == [
        (["malformed"], 1), (["malformed"], 2), (["malformed"], 3), (["too_large"], 4),
        (["too_large"], 5),
    ]  # fmt: skip
    assert good["status"] == "pending"
    assert "5 of" in replay.err
    assert "1.jsonl, line 1" in replay.err


def test_until_reports_and_intervals(replay):
    options = ["--until", "2017-07-28T08:31:00Z", "--reports", "DEFLO", "--intervals"]
    pending, expired, *intervals = replay([*SETUP, TRADE], options=options)
    assert (pending["trade"]["buyer"], expired["status"]) == ({"participant": "ABCFR"}, "expired")
    assert ("FDAX", "2017-09") in [(each["product"], each["expiry"]) for each in intervals]


def test_the_other_rulebook(replay):
    (decision,) = replay([*SETUP, TRADE], options=["--rulebook", "otc-2009"])
    assert kit.codes(decision) == ["no_reference_price"]


def test_a_missing_file_stops_before_any_output(tmp_path, capsys):
    (tmp_path / "a").write_text("{")
    assert main(["replay", str(tmp_path / "a"), str(tmp_path / "b")]) == 2
    assert capsys.readouterr() == ("", f"gateway replay: cannot read {tmp_path}/b: no such file\n")


def test_stdin_is_answered_line_by_line():
    command = [sys.executable, "-m", "gateway", "replay", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(b'{"type":"settings","id":"S1"}\n')
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["status"] == "applied"
    assert process.returncode == 0
