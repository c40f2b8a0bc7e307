"""Whether servers that are left running keep to their memory."""

import time
from concurrent.futures import ThreadPoolExecutor

import psutil

import headworks
from headworks_services.optimization.store.database import Database
from tests.models import BASE, EXAMPLES, small_study, study
from tests.postgres import running_postgres
from tests.servers import served

_STUDIES = 3000
_WAVES = 10
_CLIENTS = 4
# The others have one candidate: they bring a study's threads, calls and rows, and take less time.
_SEARCH_EVERY = 10
_LONG_S, _PARTS = 3600, 6


def memory(options):
    """One replica runs all the studies, on PostgreSQL. Each is watched, fetched and kept."""
    count = max(_SEARCH_EVERY, round(_STUDIES * options.share / _WAVES))
    trivial = study(BASE, sizes=(300,))
    yield ["Studies finished", "Optimization", "Simulation and Sampling"]
    with running_postgres() as postgres, served("all", "--workers", "1") as behind:
        Database.unchecked(url := postgres.new_database()).migrate()
        given = ("--simulation", behind.address, "--sampling", behind.address, "--database", url)
        with (
            served("optimization", *given, "--log-level", "warning") as front,
            headworks.connect(front.address) as client,
            ThreadPoolExecutor(_CLIENTS) as clients,
        ):

            def run(number):
                is_search = number % _SEARCH_EVERY == 0
                definition = small_study(number) if is_search else trivial
                return bool(client.submit(definition, evaluations=200).result().designs)

            finished = 0
            for wave in range(_WAVES):
                finished += sum(clients.map(run, range(wave * count, (wave + 1) * count)))
                sizes = (psutil.Process(one.process.pid).memory_info() for one in (front, behind))
                yield [f"{finished:,}", *(f"{size.rss / 2**20:.1f} MB" for size in sizes)]


def long_study(options):
    """D-Town on one Ray worker. Each row has the peaks of its part of the hour."""
    network = options.data / "networks" / "d-town.inp"
    definition = headworks.load_study(EXAMPLES / "d_town.yaml", network=network)
    definition.spec.search.workers = definition.spec.search.designs = 1
    part_s = options.share * _LONG_S / _PARTS
    yield ["Minutes", "Evaluations", "The three services", "The largest worker"]
    with served("all", "--workers", "2") as server, headworks.connect(server.address) as client:
        started = client.submit(definition, time_limit_s=2 * _LONG_S)
        for part in range(1, _PARTS + 1):
            due, services, worker = time.monotonic() + part_s, 0, 0
            while time.monotonic() < due:
                services = max(services, psutil.Process(server.process.pid).memory_info().rss)
                worker = max([worker, *(one.memory_info().rss for one in server.ray_workers())])
                time.sleep(1)
            sizes = (f"{size / 2**20:,.0f} MB" for size in (services, worker))
            yield [f"{part * part_s / 60:.0f}", f"{started.progress().evaluations:,}", *sizes]
