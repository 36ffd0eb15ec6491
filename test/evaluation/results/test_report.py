import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from cga_registration.evaluation.diagnosis.causes import CAUSES
from cga_registration.evaluation.results.backdrop import CAPACITY, Backdrop
from cga_registration.evaluation.results.frames import COLUMNS

TOPIC = "/<b id=planted>points</b>"
FRAME = '=1+1;@A1,"\n<script>document.title="planted"</script>'


@pytest.fixture(scope="module")
def odd_bag(drive, tmp_path_factory):
    """Markup and formulas in every name, and an empty scan."""
    empty = np.empty((0, 3))
    path = tmp_path_factory.mktemp("odd") / "<i>$x^$&amp;"
    return drive.record(path, scans=[*drive.scans[:5], empty], topic=TOPIC, frame=FRAME)


@pytest.fixture
def browser():
    api = pytest.importorskip("playwright.sync_api")
    names = ("chromium", "chromium-browser", "google-chrome")
    path = os.environ.get("CGA_BROWSER") or next(filter(None, map(shutil.which, names)), None)
    if not path:
        pytest.skip("no Chromium on PATH; install it or set CGA_BROWSER")
    # `make sanitize` preloads a runtime under which Chromium hangs.
    env = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, env=env)


def test_the_report_works_offline_in_a_browser(run, drive, odd_bag, browser, tmp_path):
    done = run(odd_bag, "--model", drive.map, "--reference", drive.truth, report=True)
    alone = Path(shutil.copy(done.out / "report.html", tmp_path))
    page = browser.new_page(offline=True, viewport={"width": 400, "height": 800})
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(alone.as_uri())

    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]
    assert complaints == []
    drawn = page.evaluate("[...document.images].map(i => i.naturalWidth > 500)")
    assert len(drawn) >= 5 and all(drawn)
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    assert page.inner_text(".verdict h2") == "Not ready to deploy"
    assert "the sensor was covered" in page.inner_text(".verdict")
    assert page.locator(".verdict").bounding_box()["y"] < 200
    assert "83.3%\nsuccess rate" in page.inner_text(".cards")
    worst = page.locator("#worst tbody tr").first.locator("td").all_inner_texts()
    assert worst[:4] == ["5", TOPIC, FRAME.replace("\n", "\\n"), "rejected"]
    assert worst[-1] == done.rows[5]["reason"]
    assert "voxel_size" in page.inner_text("#settings")
    assert page.title() == f"Registration of {odd_bag.name}"
    assert page.locator("script, i, #planted").count() == 0


def test_names_stay_text_in_the_csv(run, drive, odd_bag):
    done = run(odd_bag, "--model", drive.map)
    assert done.rows[0]["source"] == TOPIC
    assert done.rows[0]["frame_id"] == "'=1+1;'@A1,\"\\n" + FRAME.split("\n")[1]
    assert (done.out / "frames.csv").read_text().count("\n") == 7
    assert any(row[name].startswith("-") for row in done.rows for name in ("x", "y", "qz"))


def test_a_run_with_no_pose_at_all_still_gets_its_report(run, drive, tmp_path):
    bag = drive.record(tmp_path / "bag", scans=[drive.scans[0], np.zeros((9, 3))])
    done = run(bag, "--reference", drive.truth, report=True)
    assert done.summary["accepted"] == 0
    assert (done.out / "report.html").read_text().count("<img") == 3


def test_look_alike_places_are_drawn(run, drive, tmp_path, monkeypatch):
    from cga_registration.evaluation.results import charts

    drawn, chart = [], charts.ambiguity_chart
    monkeypatch.setattr(
        charts, "ambiguity_chart", lambda *given: drawn.append(given) or chart(*given)
    )
    room = np.load(drive.map)
    np.save(tmp_path / "twins.npy", np.vstack([room, room + np.array([0, 0, 4])]))
    done = run(drive.bag, "--model", tmp_path / "twins.npy", report=True)
    last = done.rows[-1]
    assert (last["status"], last["rivals"], last["sigma_m"]) == ("ambiguous", "1", "")
    frames, rivals, _ = drawn[0]
    places = sorted([frames["position"][-1], rivals[-1, 1:]], key=lambda place: place[2])
    np.testing.assert_allclose(places - drive.poses[-1, :3, 3], [[0, 0, 0], [0, 0, 4]], atol=0.1)
    assert "The places that were possible" in (done.out / "report.html").read_text()


def test_the_manual_names_every_column_and_key(run, drive):
    docs = Path(__file__).parents[3] / "docs"
    manual = (docs / "evaluation.md").read_text() + (docs / "diagnosis.md").read_text()
    summary = run(drive.bag, "--reference", drive.truth, "--end", 0.1).summary
    names = [
        *COLUMNS,
        *summary,
        *summary["reference"],
        *summary["latency_ms"],
        *summary["verdict"],
        *CAUSES,
    ]
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_the_backdrop_stays_bounded_and_even():
    backdrop = Backdrop()
    for k in range(1, 21):
        backdrop.add(np.full((CAPACITY // 4, 3), float(k)))
    counts = np.bincount(backdrop.points()[:, 0].astype(int))[1:]
    assert CAPACITY / 3 < counts.sum() <= CAPACITY
    assert counts.max() < 1.1 * counts.min()
