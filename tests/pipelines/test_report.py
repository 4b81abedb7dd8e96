"""The report, as a browser shows it."""

import json
import os
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from playwright.sync_api import sync_playwright

from tests.commands import call, results

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on the PATH")


@pytest.fixture(scope="module")
def browser():
    flags = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=CHROMIUM, args=flags, chromium_sandbox=os.geteuid() != 0
        )


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report of archives. The page must raise no error, and ask for nothing but itself."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on(
        "request", lambda request: request.url.startswith("file:") or faults.append(request.url)
    )

    def opened(*archives):
        outcome = call("report", *archives, "--output", tmp_path / "report.html")
        assert outcome.status == 0, outcome.err
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_selector("section")
        return page

    yield opened
    page.close()
    assert faults == []


def section(page, title):
    return page.locator("section", has=page.get_by_role("heading", name=title))


def traces(page, title):
    plot = section(page, title).locator(".js-plotly-plot").first
    plot.locator(".main-svg").first.wait_for()
    return plot.evaluate("node => node.data")


def test_the_demos_flood_and_scan_stand_out(show, demo):
    assert (demo / "report.html").stat().st_size > 1_000_000
    page = show(demo)
    flood, scan = section(page, "Windows that stand out").locator(".grid > div").all_inner_texts()
    assert all(part in flood for part in ("00:40, 2 windows", "l2 ", "10.0.0.80"))
    assert all(part in scan for part in ("01:25, 2 windows", "distinct "))
    assert "Synthetic" in page.inner_text("#note")
    low, high, value = (np.array(trace["y"]) for trace in traces(page, "Over time"))
    assert len(value) == 24
    assert ((low < value) & (value < high)).all()
    assert traces(page, "Top items over time")[0]["name"] == "10.0.0.80"
    assert len(traces(page, "Frequency profile")) == 3


def test_markup_stays_text_and_a_key_can_be_chosen(show, tmp_path):
    markup = "</script><img src=x onerror=alert(1)><b>{{plotly}}"
    rows = [
        {"t": t, "k": key, "i": f"<b>{key}"} for t in range(3) for key in ("plain", "plain", markup)
    ]
    (tmp_path / "in.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows) + markup)
    results(
        "measure",
        tmp_path / "in.jsonl",
        "--item i --key k --time t --window 1s --output",
        tmp_path / "out",
    )
    page = show(tmp_path / "out")
    section(page, "Top items over time").locator(".legendtext").wait_for()
    assert page.locator(".legendtext").first.text_content() == "<b>plain"
    page.select_option("#key", label=markup)
    assert f"<b>{markup}" in section(page, "The latest window").inner_text()
    assert markup in section(page, "Rows set aside").inner_text()
    assert page.locator("main img, main b").count() == 0


def test_ten_thousand_windows(show, tmp_path):
    times = np.append(np.arange(50_000) // 5, [7000] * 500)
    items = np.append(np.arange(50_000) % 3, [99] * 500)
    pq.write_table(pa.table({"t": times, "i": items}), tmp_path / "in.parquet")
    results(
        "measure",
        tmp_path / "in.parquet",
        "--item i --time t --window 1s --output",
        tmp_path / "out",
    )
    page = show(tmp_path / "out")
    assert len(traces(page, "Over time")[-1]["y"]) == 10_000
    assert "01:56:40, 1 window" in section(page, "Windows that stand out").inner_text()
    assert page.locator("*").count() < 5000


def test_the_other_commands_have_their_own_plots(show, tmp_path):
    random = np.random.default_rng(0)
    x, side = random.normal(size=600), random.integers(0, 2, 600)
    states = {name: side * 10 + random.integers(0, 4, 600) for name in "ab"}
    pq.write_table(
        pa.table({"t": np.arange(600), "x": x + 9 * side, "y": 2 * x + 18 * side, **states}),
        tmp_path / "in.parquet",
    )
    jobs = {
        "cluster": ("--point x,y --k 2", "scatter"),
        "regress": ("--target y --features x", "bar"),
        "partition": ("--source a --target b --groups 2", "heatmap"),
        "cascade": ("--row a --column b --k 2 --p 0", None),
    }
    for name, (flags, _) in jobs.items():
        results(
            name,
            tmp_path / "in.parquet",
            flags,
            "--time t --window 200s --every 100s --output",
            tmp_path / name,
        )
    page = show(*(tmp_path / name for name in jobs))
    for name, (_, kind) in jobs.items():
        page.select_option("#archive", label=name)
        if kind:
            drawn = traces(page, "The latest window")[-1]
            assert (drawn.get("type", "scatter"), len(drawn["x"])) == (kind, 2)
        if name == "cluster":
            assert len(traces(page, "The latest window")[0]["x"]) > 50  # the coreset
    assert "cascaded" in section(page, "The latest window").inner_text()


def test_an_outage_stands_out(show, tmp_path):
    hours = [hour for hour in range(48) if not 20 <= hour < 30]
    pq.write_table(
        pa.table({"t": np.repeat(hours, 100) * 3600, "i": [1] * 3800}), tmp_path / "in.parquet"
    )
    results(
        "measure",
        tmp_path / "in.parquet",
        "--item i --time t --window 1h --output",
        tmp_path / "out",
    )
    page = show(tmp_path / "out")
    assert traces(page, "Over time")[-1]["y"] == [int(hour in hours) for hour in range(48)]
    assert "20:00, 10 windows" in section(page, "Windows that stand out").inner_text()
