"""The journal, in SQLite."""

import asyncio
import json
import sqlite3
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from regrade.control.plain import plain
from regrade.control.ports import JournalError, RelayPast, WallClock
from regrade.errors import InputError

SCHEMA_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"RGRD")
_MOST_QUEUED = 50_000
"""While the disk fails, the oldest entries beyond this many are dropped. Nothing is sent to a relay meanwhile."""

_SCHEMA = f"""
BEGIN;
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    at TEXT NOT NULL,
    kind TEXT NOT NULL,
    decision INTEGER,
    subject TEXT,
    detail TEXT NOT NULL
);
CREATE INDEX entries_by_decision ON entries (decision);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""


class _Entry(NamedTuple):
    at: datetime
    kind: str
    decision: int | None
    subject: str | None
    detail: object


class SqliteJournal:
    """Entries queue in memory; a flush commits them as one transaction, on the journal's own thread."""

    def __init__(self, path: Path, clock: WallClock) -> None:
        self._path = path
        self._clock = clock
        self.past: dict[str, RelayPast] = {}
        self._queued = deque[_Entry](maxlen=_MOST_QUEUED)
        self._uncommitted = deque[_Entry](maxlen=_MOST_QUEUED)
        self._thread = ThreadPoolExecutor(1, "journal")
        try:
            self._database = _open(path)
            self.last_decision: int = self._database.execute("SELECT max(decision) FROM entries").fetchone()[0] or 0
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot open the journal: {error}") from error

    def append(self, kind: str, detail: object, *, decision: int | None = None, subject: str | None = None) -> None:
        self._queued.append(_Entry(self._clock(), kind, decision, subject, detail))

    async def flush(self) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._commit)

    def close(self) -> None:
        self._thread.shutdown()
        try:
            self._commit()
        finally:
            self._database.close()

    def _commit(self) -> None:
        for _ in range(len(self._queued)):
            self._uncommitted.append(self._queued.popleft())
        rows = [
            (plain(entry.at), entry.kind, entry.decision, entry.subject, json.dumps(plain(entry.detail)))
            for entry in self._uncommitted
        ]
        try:
            with self._database:
                self._database.executemany("INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?)", rows)
        except sqlite3.Error as error:
            raise JournalError(f"{self._path}: cannot write the journal: {error}") from error
        self._uncommitted.clear()


def _open(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path.absolute(), timeout=0.5, check_same_thread=False)
    try:
        if database.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,):
            database.executescript(_SCHEMA)
        if database.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
            raise sqlite3.DatabaseError("it is some other program's database")
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) != SCHEMA_VERSION:
            raise sqlite3.DatabaseError(f"its version is {version}, and this regrade reads version {SCHEMA_VERSION}")
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
    except sqlite3.Error:
        database.close()
        raise
    return database
