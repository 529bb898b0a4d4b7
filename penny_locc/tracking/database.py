"""An SQLite store's file: made whole, kept up with MLflow's schema, and followed when its folder moves."""

from __future__ import annotations

import sqlite3
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path

import mlflow.db
import mlflow.store
from alembic.script import ScriptDirectory
from filelock import FileLock
from mlflow import MlflowClient
from sqlalchemy.engine import URL, make_url

from penny_locc.tracking.location import Location
from penny_locc.tracking.recorder import MIGRATE_YOURSELF, TrackingError

BUSY_SECONDS = 60


def prepared(location: Location, notify: Callable[[str], None]) -> str:
    """The address at which MLflow can open the store."""
    if (database := location.database) is None:
        return location.address
    database.parent.mkdir(parents=True, exist_ok=True)
    # Processes that create the store at the same time crash.
    with FileLock(database.parent / f".{database.name}.lock"):
        if not database.exists():
            _create(database)
        elif (revision := _revision(database)) not in (None, _revisions()[0]):
            _migrate(location, database, str(revision), notify)
        if location.is_own:
            _follow_move(database)
    return _address(database) + (f"?{location.options}" if location.options else "")


def artifact_address(database: Path) -> str:
    return (database.parent / "artifacts").as_uri()


def _address(database: Path) -> str:
    address = URL.create("sqlite", database=str(database)).render_as_string()
    if make_url(address).database != str(database):
        raise TrackingError("SQLAlchemy before 2.1 cannot open a path with a question mark; upgrade it")
    return address


def _create(database: Path) -> None:
    """Under another name first: a store that was killed half made could never be opened."""
    with _draft(database) as draft, _draft(database) as copy:
        MlflowClient(_address(draft)).search_experiments(max_results=1)
        _copy(draft, copy)  # MLflow keeps the draft open
        copy.replace(database)


@cache
def _revisions() -> list[str]:
    """Of the schemas that the installed MLflow knows, the newest first."""
    scripts = ScriptDirectory(str(Path(mlflow.store.__file__).with_name("db_migrations")))
    return [script.revision for script in scripts.walk_revisions()]


def _revision(database: Path) -> str | None:
    with closing(sqlite3.connect(database, timeout=BUSY_SECONDS)) as connection:
        if connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchone():
            return next((row[0] for row in connection.execute("SELECT * FROM alembic_version")), None)
    return None


def _migrate(location: Location, database: Path, revision: str, notify: Callable[[str], None]) -> None:
    """A copy is migrated, since MLflow's migrations cannot be undone when they stop half way."""
    if revision not in _revisions():
        raise TrackingError(f"a later MLflow than {mlflow.__version__} wrote it; upgrade MLflow")
    if not location.is_own:  # others may read it with their own release
        raise TrackingError(MIGRATE_YOURSELF)
    backup = database.with_name(f"{database.name}.{revision}-{uuid.uuid4().hex[:6]}.backup")
    with _draft(database) as draft:
        _copy(database, draft)
        try:
            mlflow.db.upgrade.callback(_address(draft))
        except Exception as error:
            cause = f"migrating it to MLflow {mlflow.__version__} raised {type(error).__name__}"
            raise TrackingError(f"{cause}, and it was left as it was; move it aside to start anew") from None
        _copy(database, backup)
        _copy(draft, database)
    notify(
        f"An earlier MLflow wrote {location}. It was migrated to MLflow {mlflow.__version__}, "
        f"and the database as it was is kept as {location}{backup.name}."
    )


@contextmanager
def _draft(database: Path) -> Iterator[Path]:
    draft = database.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def _copy(source: Path, target: Path) -> None:
    """In one transaction, and safe while others have either open."""
    with (
        closing(sqlite3.connect(source, timeout=BUSY_SECONDS)) as reader,
        closing(sqlite3.connect(target, timeout=BUSY_SECONDS)) as writer,
    ):
        reader.backup(writer)


def _follow_move(database: Path) -> None:
    """MLflow stores where artifacts lie as absolute paths, which a move of the folder leaves behind."""
    if _revision(database) is None:
        return
    here = artifact_address(database)
    with closing(sqlite3.connect(database, timeout=BUSY_SECONDS)) as connection, connection:
        locations = connection.execute("SELECT experiment_id, artifact_location FROM experiments").fetchall()
        for experiment, old in locations:
            if old != here and old.startswith("file:") and old.endswith("/artifacts"):
                connection.execute(
                    "UPDATE runs SET artifact_uri = ? || '/' || run_uuid || '/artifacts' "
                    "WHERE experiment_id = ?",
                    (here, experiment),
                )
                connection.execute(
                    "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", (here, experiment)
                )
