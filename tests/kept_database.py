"""Keeps a database of this version, which every later one must open and resume.

Run `python -m tests.kept_database` once for each release, and commit the file.
"""

import gzip
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import headworks
from tests.models import BASE, small_study, study
from tests.servers import eventually, served

FOLDER = Path(__file__).parent / "data" / "databases"


def main():
    with tempfile.TemporaryDirectory() as folder:
        with served("all", "--workers", "1", data_dir=folder) as server:
            client = headworks.connect(server.address)
            client.submit(study(client.upload_network(BASE.encode()), name="ended")).result()
            running = [
                client.submit(
                    small_study(name="paused", search={"algorithm": algorithm, "population": 20}),
                    time_limit_s=10_000,
                )
                for algorithm in ("auto", "nsga2")
            ]
            eventually(lambda: all(one.progress().evaluations for one in running))
        with closing(sqlite3.connect(Path(folder, "headworks.db"))) as database:
            database.execute("VACUUM INTO ?", [str(copy := Path(folder, "copy.db"))])
        FOLDER.mkdir(exist_ok=True)
        (FOLDER / f"{headworks.__version__}.db.gz").write_bytes(gzip.compress(copy.read_bytes()))


if __name__ == "__main__":
    main()
