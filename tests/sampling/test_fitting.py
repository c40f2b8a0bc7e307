from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from scipy import stats

import headworks
from headworks.meters.table import read_meters
from headworks.v1.sampling_pb2 import SampleRequest
from tests.models import small_study
from tests.servers import headworks_command

PARIS = ZoneInfo("Europe/Paris")
IDS = ["J0", "J1", "J2"]
TRUE = [
    stats.beta(2, 2, loc=0.6, scale=0.8),
    stats.lognorm(0.3, scale=np.exp(-0.045)),
    stats.norm(1, 0.08),
]
RANKS = np.array([[1, 0.6, 0.3], [0.6, 1, -0.2], [0.3, -0.2, 1]])


def history(days, step_h=1, start=(2023, 10, 1)):
    """Return local times, flows by (time, meter), and each day's true factors."""
    scores = np.random.default_rng(5).multivariate_normal(
        np.zeros(3), 2 * np.sin(np.pi / 6 * RANKS), days
    )
    factors = np.column_stack([one.ppf(stats.norm.cdf(scores[:, n])) for n, one in enumerate(TRUE)])
    first = datetime(*start, tzinfo=PARIS)
    instants = (
        first.astimezone(UTC) + timedelta(hours=n * step_h) for n in range(int(days * 25 / step_h))
    )
    times = [
        at for one in instants if ((at := one.astimezone(PARIS)).date() - first.date()).days < days
    ]
    shape = np.array([1.2 - np.cos(at.hour / 24 * 2 * np.pi) for at in times])
    flows = (
        factors[[(at.date() - first.date()).days for at in times]] * shape[:, None] * [5, 40, 900]
    )
    return times, flows.round(4), factors


def wide(times, values, stamp="{:%Y-%m-%d %H:%M}"):
    rows = (
        [stamp.format(at), *map(str, row)] for at, row in zip(times, values.tolist(), strict=True)
    )
    return [["time", *IDS], *rows]


def saved(path, rows, delimiter=",", encoding="utf-8"):
    path.write_text("".join(delimiter.join(row) + "\r\n" for row in rows), encoding, newline="")
    return path


def spreads(fit):
    return [one.sd for one in fit.result.meters]


def true_spreads(factors):
    return factors.std(axis=0, ddof=1) / factors.mean(axis=0)


def test_known_marginals_and_correlation_are_recovered_from_a_messy_history(client, tmp_path):
    times, flows, _ = history(1100)
    random = np.random.default_rng(1)
    rows = wide(times, flows * random.normal(1, 0.03, flows.shape))
    for at in random.choice(np.arange(1, len(rows)), 600):
        rows[at][random.integers(1, 4)] = random.choice(["", "n/a", "-9999", ""])
    rows[900][1] = "99999"
    for row in rows[2000:2100]:
        row[2] = "0"
    rows[5000:5300] = []
    rows[7000:7000] = rows[6900:7000]
    fit = client.fit(saved(tmp_path / "meters.csv", rows))
    kinds = [one.distribution.WhichOneof("kind") for one in fit.result.meters]
    assert kinds[:2] == ["beta", "lognormal"]
    assert fit.correlation == pytest.approx(RANKS, abs=0.06)
    groups = [{"count": 1, "distribution": one.distribution} for one in fit.result.meters]
    drawn = client.sample(
        SampleRequest(
            variables=groups, samples=4000, correlation_matrix=fit.result.correlation_matrix
        )
    )
    for column, truth in zip(drawn.T, TRUE, strict=True):
        assert stats.kstest(column, truth.cdf).statistic < 0.025
    assert stats.spearmanr(drawn).statistic == pytest.approx(RANKS, abs=0.07)
    said = " ".join(notice.message for notice in fit.notices)
    for words in ("'n/a'", "repeat another", "negative", "J0: spikes", "J1: periods without any"):
        assert words in said


@pytest.mark.parametrize(
    ("stamp", "zone"),
    [("{:%Y-%m-%d %H:%M}", ""), ("{:%Y-%m-%d %H:%M}", "Europe/Paris"), ("{:%Y-%m-%dT%H:%M%z}", "")],
)
def test_clock_changes_and_gaps_leave_the_factors_exact(client, tmp_path, stamp, zone):
    times, flows, factors = history(190, 0.5)
    totals = 1e4 + np.cumsum(flows, axis=0) - flows
    for values, order in ((flows, 1), (totals, 1), (totals, -1)):
        header, *rows = wide(times, values, stamp)
        del rows[530:534]
        fit = client.fit(saved(tmp_path / "meters.csv", [header, *rows[::order]]), time_zone=zone)
        assert [one.periods for one in fit.result.meters] == [190] * 3
        assert spreads(fit) == pytest.approx(true_spreads(factors), rel=2e-3)
        assert fit.correlation == pytest.approx(stats.spearmanr(factors).statistic, abs=3e-3)
        is_unexplained = any("differing" in notice.message for notice in fit.notices)
        assert is_unexplained == (values is totals and not zone and "%z" not in stamp)


def test_a_register_may_be_reset_or_give_false_readings(client, tmp_path):
    times, flows, factors = history(60)
    totals = 1e5 + np.cumsum(flows, axis=0) - flows
    totals[700:] -= totals[700] - 1
    totals[100:103], totals[300::200] = 0, 999_999_999
    fit = client.fit(saved(tmp_path / "meters.csv", wide(times, totals)))
    assert spreads(fit) == pytest.approx(true_spreads(factors), rel=0.05)
    assert any("falls of a register" in notice.message for notice in fit.notices)


def test_utc_is_moved_to_the_consumers_clock_and_periods_may_be_hours_or_weeks(client, tmp_path):
    times, flows, factors = history(154, start=(2023, 10, 2))
    rows = wide([at.astimezone(UTC) for at in times], flows, "{:%Y-%m-%dT%H:%M:%SZ}")
    table = read_meters(saved(tmp_path / "meters.csv", rows))
    weeks = factors.reshape(-1, 7, 3).mean(axis=1)
    for period_h, truth in ((1, factors.repeat(24, axis=0)), (24, factors), (168, weeks)):
        fit = client.fit(table, time_zone="Europe/Paris", period_s=3600 * period_h)
        assert spreads(fit) == pytest.approx(true_spreads(truth), rel=5e-3)


def test_every_layout_gives_the_same_readings(tmp_path):
    times, flows, _ = history(20, 6)
    plain = wide(times, flows)
    expected = read_meters(saved(tmp_path / "plain.csv", plain)).meters
    long = [
        [id, row[0], value, "ok"]
        for row in plain[1:]
        for id, value in zip(IDS, row[1:], strict=True)
    ]
    german = [
        [row[0], *(one.replace(".", ",") for one in row[1:])]
        for row in wide(times, flows, "{:%d.%m.%Y %H:%M}")
    ]
    split = [
        ["Date", "Time", *IDS],
        *(
            [*row[0].split("|"), *row[1:]]
            for row in wide(times, flows, "{0:%m/%d/%y}|{0:%I:%M %p}")[1:]
        ),
    ]
    titled = [
        ["Meter export"],
        ["Printed", "2024-01-05"],
        [""],
        plain[0],
        ["", "L/s", "L/s", "L/s"],
    ]
    serials = [
        [str(25569 + at / 86400), *row[1:]]
        for at, row in zip(expected[0].clock_s, plain[1:], strict=True)
    ]
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Flows")
    sheet.append(plain[0])
    for at, row in zip(times, flows.tolist(), strict=True):
        sheet.append([at.replace(tzinfo=None), *row])
    book.save(tmp_path / "book.xlsx")
    files = [
        tmp_path / "book.xlsx",
        saved(tmp_path / "long.csv", [["Meter ID", "Timestamp", "Flow", "Quality"], *long]),
        saved(
            tmp_path / "by_meter.csv",
            [["Zähler", "Zeit", "Wert", "Güte"], *sorted(long)],
            "\t",
            "utf-16",
        ),
        saved(tmp_path / "german.csv", german, ";", "utf-8-sig"),
        saved(tmp_path / "split.csv", split),
        saved(tmp_path / "titled.csv", [*titled, *plain[1:], ["Total", "1", "2", "3"]]),
        saved(tmp_path / "named.csv", wide(times, flows, "{:%d-%b-%Y %H:%M:%S}"), "|"),
        saved(tmp_path / "serials.csv", [plain[0], *serials]),
    ]
    for file in files:
        assert read_meters(file).meters == expected, file.name


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,A\n01/02/2024,1\n01/03/2024,2\n", "line 2: '01/02/2024' may start with the day"),
        ("t,A\n2024-02-28,1\n2024-02-30,2\n", "line 3: '2024-02-30' is no date"),
        ("t,A\n2024-02-01,1\n2024-02-02,2,5\n", "line 3: the row has more cells"),
        ("t;A\n2024-02-01;987\n2024-02-02;1.234\n", "line 3: '1.234' may mean 1234"),
        ("t,A\n2024-02-01,1 L/s\n2024-02-02,2 gpm\n", "line 3: A: '2 gpm' is not written as"),
        ("t,A\n2024-02-01 1:00Z,1\n2024-02-01 2:00,2\n", "line 3: some times state their offset"),
        ("t,A,A\n2024-02-01,1,2\n", "two columns are named 'A'"),
        ("t,Nr,x\n2024-02-01,1,2\n2024-02-01,2,5\n", "set it as meter column"),
        ("A,B\n1,2\n", "no column has times"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_place(tmp_path, text, words):
    (tmp_path / "meters.csv").write_text(text)
    with pytest.raises(headworks.InputError, match=words):
        read_meters(tmp_path / "meters.csv")


def test_too_little_history_and_wrong_options_are_refused(client, tmp_path):
    table = read_meters(saved(tmp_path / "meters.csv", wide(*history(10, 6)[:2])))
    for options, words in (
        ({}, "J0, J1, J2: left out, as it has fewer than 20 usable periods"),
        ({"period_s": 3600}, "read only every 6 h"),
        ({"period_s": 5 * 3600}, "period_s: must be whole days"),
        ({"time_zone": "Paris"}, "'Paris' is not a zone"),
    ):
        with pytest.raises(headworks.ServerError, match=words):
            client.fit(table, **options)


def test_a_study_uses_what_the_command_writes(client, server, compiled, tmp_path):
    path, out = saved(tmp_path / "meters.csv", wide(*history(60)[:2])), tmp_path / "fitted.yaml"
    ran = headworks_command("fit", path, "--out", out, "--server", server.address)
    assert ran.returncode == 0, ran.stderr
    fit = client.fit(path)
    request = compiled(small_study(2, uncertainty=str(out))).problem.fresh_samples
    request.samples = 3000
    drawn = client.sample(request)
    assert drawn.std(axis=0) == pytest.approx(spreads(fit), rel=0.06)
    assert stats.spearmanr(drawn).statistic == pytest.approx(fit.correlation, abs=0.06)
    tags = "".join(f"NODE J{n} {IDS[n % 3]}\n" for n in range(12))
    for meters in ("districts", "sample"):
        definition = small_study(2, uncertainty=fit.uncertainty(meters))
        network = definition.spec.problem.network
        network.inp = network.inp.replace(b"[END]", f"[TAGS]\n{tags}".encode())
        assert client.sample(compiled(definition).problem.fresh_samples).shape[1] > 3
