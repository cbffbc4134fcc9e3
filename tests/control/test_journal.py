import json
import sqlite3
from contextlib import closing

import pytest

from regrade.control.journal import SqliteJournal
from regrade.control.ports import JournalError
from regrade.errors import InputError
from tests.support.rig import LOW, clock


def sql(path, statement):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(statement).fetchall()


async def test_a_flush_reaches_other_readers_and_numbers_carry_on_after_a_restart(tmp_path):
    path = tmp_path / "journal"
    with closing(SqliteJournal(path, clock)) as journal:
        journal.append("write", {"settings": LOW}, decision=7, subject="A")
        await journal.flush()
        [(at, subject, detail)] = sql(path, "SELECT at, subject, detail FROM entries")
        assert (at, subject) == ("2026-01-01T00:00:00.000+00:00", "A")
        assert json.loads(detail)["settings"]["phase"]["pickup_a"] == 200
        journal.append("decision", {}, decision=8)
    assert sql(path, "PRAGMA journal_mode") == [("wal",)]
    with closing(SqliteJournal(path, clock)) as journal:
        assert journal.last_decision == 8


async def test_a_failed_flush_raises_and_loses_nothing(tmp_path):
    path = tmp_path / "journal"
    with closing(SqliteJournal(path, clock)) as journal:
        journal.append("event", {}, subject="S1")
        with closing(sqlite3.connect(path)) as other:
            other.execute("BEGIN IMMEDIATE")
            with pytest.raises(JournalError, match="locked"):
                await journal.flush()
        journal.append("event", {}, subject="S2")
        await journal.flush()
        assert sql(path, "SELECT subject FROM entries ORDER BY id") == [("S1",), ("S2",)]


@pytest.mark.parametrize("cause", ["not a database", "other program", "version is 2"])
def test_a_file_that_is_not_this_journal_is_refused_and_left_alone(tmp_path, cause):
    path = tmp_path / "journal"
    if cause == "not a database":
        path.write_text("version: 1\n" * 100)
    elif cause == "other program":
        sql(path, "CREATE TABLE theirs (value)")
    else:
        SqliteJournal(path, clock).close()
        sql(path, "PRAGMA user_version = 2")
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        SqliteJournal(path, clock)
    assert path.read_bytes() == before
