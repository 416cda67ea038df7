import os
import shutil
import warnings

import pytest

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def find_browser():
    names = (os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    if path := next(filter(None, map(shutil.which, names)), None):
        return path
    message = "THE REPORT WAS NOT TESTED IN A BROWSER. Install Chromium, or set CHROMIUM to its path."
    if os.environ.get("CI", "").lower() not in ("", "0", "false"):
        pytest.fail(message)
    warnings.warn(message, stacklevel=1)
    pytest.skip(message)


@pytest.fixture(scope="session")
def chromium():
    return find_browser()


def test_a_missing_browser_is_never_passed_over_in_silence(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    monkeypatch.delenv("CI", raising=False)
    with pytest.warns(UserWarning, match="NOT TESTED"), pytest.raises(pytest.skip.Exception):
        find_browser()
    monkeypatch.setenv("CI", "true")
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as caught:
        find_browser()
    assert caught.type is pytest.fail.Exception


def test_the_report_opens_offline_and_names_are_inert(chromium, hostile):
    from playwright.sync_api import sync_playwright

    requests, complaints = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page(offline=True)
        page.on("request", lambda request: requests.append(request.url))
        # Whatever the content security policy blocks shows up here.
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(hostile.path.as_uri())

        assert [url for url in requests if not url.startswith("data:")] == [page.url]
        assert page.title() == f"Tomography report: {hostile.name}"
        assert page.locator("script").count() == 0
        assert hostile.description in page.inner_text("#provenance")
        assert hostile.name in page.inner_text("#deviation")

        images = page.evaluate("Promise.all([...document.images].map(i => i.decode().then(() => [i.width, i.alt])))")
        assert len(images) + page.locator(".numbers dt").count() == len(hostile.result.figure_names())
        assert all(width > 300 and len(alt) > 20 for width, alt in images)

        assert "with loss" in page.inner_text("#verdict") and page.locator("#verdict.bad").count() == 0
        assert page.locator("#verdict").bounding_box()["y"] < 200
        assert page.evaluate("getComputedStyle(document.querySelector('#verdict')).display") == "flex"
        for media, width in (("screen", 340), ("print", 700)):
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 700})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert complaints == []
