"""The page as a reader meets it, in headless Chromium."""

import shutil
from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")

pytestmark = pytest.mark.slow

PHONE = 375
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    executable = next(found, None)
    if executable is None:
        pytest.skip("no Chromium or Chrome on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=executable, args=QUIET)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a page, and check that it asks for nothing else, draws every image and logs no error."""

    @contextmanager
    def opened(html, width=1280):
        path = tmp_path / "report.html"
        path.write_text(html, encoding="utf-8")
        requests, errors = [], []
        with browser.new_page(viewport={"width": width, "height": 800}) as tab:
            tab.on("request", lambda request: requests.append(request.url))
            tab.on("pageerror", lambda error: errors.append(error))
            tab.on("console", lambda message: errors.append(message.text))
            tab.goto(path.as_uri())
            yield tab
            widths = tab.evaluate("[...document.images].map(image => image.naturalWidth)")
            overflow = tab.evaluate("document.documentElement.scrollWidth - innerWidth")
        assert min(widths) > 0
        assert overflow <= 0
        assert errors == []
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]

    return opened


def column(tab, name, table="results-table"):
    return tab.locator(f"#{table} td[data-column={name}]").all_text_contents()


def test_table_shows_the_results_numbers(visit, result, page_of):
    with visit(page_of(result)) as tab:
        tab.select_option("#results-table select", "x2")
        shown = result.sel(term="x2", response=column(tab, "response")[:-1])
        for name in ["naive_estimate", "estimate", "removed", "std_error"]:
            numbers = [float(text) for text in column(tab, name)[:-1]]
            assert numbers == pytest.approx(shown[name].values, rel=0.006)
        for name in ["p_value", "q_value"]:
            numbers = [float(text) for text in column(tab, name)[:-1]]
            assert numbers == pytest.approx(shown[name].values, rel=0.06, abs=0)
        assert list(shown["p_value"].values) == sorted(shown["p_value"].values)

        # The constant response has no numbers, and stays last whichever way they are sorted.
        for _ in range(2):
            tab.click("#results-table th[data-column=estimate] button")
            assert column(tab, "response")[-1] == "y3"
            assert column(tab, "status")[-1] == "constant"
        assert column(tab, "response")[0] == result["estimate"].sel(term="x2").idxmax()

        statistics = result["joint_statistic"].sel(test="both")
        assert column(tab, "response", "joint-table")[0] == statistics.idxmax()
        assert set(column(tab, "df", "joint-table")) == {"2"}


def test_table_is_usable_at_20000_responses(visit, wide_result, page_of):
    found = int((wide_result["q_value"].sel(term="treated") < 0.05).sum())
    with visit(page_of(wide_result), PHONE) as tab:
        counter = tab.locator("#results-table output")
        assert counter.text_content() == "1\N{EN DASH}25 of 20,000"
        assert tab.locator("#effects img, #trust img").count() == 3
        assert tab.evaluate("document.querySelectorAll('*').length") < 2000

        tab.click("#results-table th[data-column=response] button")
        tab.get_by_role("button", name="Next").click()
        assert column(tab, "response") == [f"gene{i}" for i in range(25, 50)]

        tab.get_by_role("searchbox").fill(" GENE19999")
        assert column(tab, "response") == ["gene19999"]
        tab.get_by_role("searchbox").fill("gene.*")
        assert counter.text_content() == "No row matches"

        tab.get_by_role("searchbox").fill("")
        tab.get_by_role("checkbox").check()
        assert counter.text_content().endswith(f"of {found:,}")


def test_scales_annotations_and_colours_on_a_phone(visit, rich_result, page_of):
    with visit(page_of(rich_result), PHONE) as tab:
        tab.get_by_role("searchbox").fill("sym60")
        assert (column(tab, "response"), column(tab, "annotation0")) == (["y60"], ["<b>SYM60"])
        tab.get_by_role("searchbox").fill("")
        shown = rich_result.sel(term="treated", response=column(tab, "response"))
        for scale, convert in (("ratio", np.exp), ("log2", lambda log: log / np.log(2))):
            tab.get_by_label("Scale").select_option(scale)
            numbers = [float(text) for text in column(tab, "estimate")]
            assert numbers == pytest.approx(convert(shown["estimate"].values), rel=0.006)
        assert [text == "yes" for text in column(tab, "holds")] == shown["holds"].values.tolist()
        lfsr = tab.locator("th[data-column=lfsr]")
        assert lfsr.is_hidden()
        tab.get_by_role("button", name="All columns").click()
        assert lfsr.is_visible()

        tab.get_by_label("Colour by").select_option("plate")
        assert tab.locator("#samples .key span").all_text_contents() == ["<u>P0", "<u>P1"]
        fills = tab.locator("#samples circle").evaluate_all(
            "all => all.map(c => c.getAttribute('fill'))"
        )
        plates = rich_result["sample_annotation"].values[:, 0].tolist()
        assert len(set(zip(fills, plates * 2, strict=True))) == len(set(fills)) == 2
        assert tab.locator("u, b").count() == 0


def test_users_text_stays_text(visit, awkward_result, page_of):
    markup = "<u>underlined</u>"
    ingest = xr.Dataset(
        {"dropped_sample": ("dropped", [markup]), "dropped_reason": ("dropped", [markup])},
        attrs={"formula": markup, "notes": [markup], "warnings": [markup]},
    )
    with visit(page_of(awkward_result, ingest, covariates=[markup])) as tab:
        assert set(column(tab, "response")) == set(awkward_result["response"].values)
        assert set(column(tab, "group")) == set(awkward_result["term"].values[1:])
        assert set(column(tab, "group", "joint-table")) == {"<i>all</i>"}
        assert tab.locator("main").text_content().count(markup) == 6
        assert tab.locator("u, b, i, img[onerror]").count() == 0
        assert tab.evaluate("window.ran") is None
