"""Opens the SQLite database of a data folder, and brings it up to date."""

import fcntl
from pathlib import Path
from typing import IO, Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError

from headworks_services.serving.server import StartError


def lock_folder(folder: Path) -> IO[str]:
    """Claim a folder until the file returned is closed: two servers would run each study twice."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (folder / "server.lock").open("w")
    except OSError as error:
        raise StartError(f"cannot use {folder} for data: {error.strerror}") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise StartError(f"another server is using {folder}") from None
    return lock


def open_database(folder: Path) -> sa.Engine:
    path = folder / "headworks.db"
    url = sa.URL.create("sqlite", database=str(path))
    engine = sa.create_engine(
        url, connect_args={"timeout": 60}, max_overflow=-1, hide_parameters=True
    )

    @sa.event.listens_for(engine, "connect")
    def set_up(connection: Any, _: object) -> None:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA foreign_keys = ON")

    config = Config()
    config.set_main_option(
        "script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%")
    )
    try:
        with engine.begin() as connection:
            # The driver would commit each table by itself, and a crash would leave half a schema.
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
    except CommandError:
        raise StartError(f"{path} was written by a newer version of Headworks") from None
    except sa.exc.DBAPIError as error:
        raise StartError(f"cannot open {path}: {error.orig}") from None
    return engine
