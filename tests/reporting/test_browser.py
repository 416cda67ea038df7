import shutil

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")
def test_the_report_opens_offline_and_names_are_inert(hostile):
    from playwright.sync_api import sync_playwright

    requests, complaints = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page(offline=True)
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
        assert len(images) == len(hostile.result.figure_names())
        assert all(width > 300 and len(alt) > 20 for width, alt in images)

        assert "NOT CERTIFIED" in page.inner_text("#verdict")
        assert page.locator("#verdict").bounding_box()["y"] < 200
        assert page.evaluate("getComputedStyle(document.querySelector('#verdict')).display") == "flex"
        for media, width in (("screen", 340), ("print", 700)):
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 700})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert complaints == []
