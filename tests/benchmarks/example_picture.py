"""The README's picture: the first page of slant's report for the studyforrest scan, and its labels. It needs Chromium.

python tests/benchmarks/example_picture.py REPORT docs/example.jpg
"""

import shutil
import sys
from io import BytesIO
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

WIDTH, HEIGHT, GAP = 900, 1120, 12


def main(report, target):
    picture = Image.new("RGB", (2 * WIDTH + GAP, HEIGHT), "#dde2e8")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": HEIGHT})
        page.goto(Path(report).resolve().as_uri())
        for place, part in enumerate(("html", "#labels")):
            page.evaluate("part => document.querySelector(part).scrollIntoView()", part)
            picture.paste(Image.open(BytesIO(page.screenshot())), (place * (WIDTH + GAP), 0))
    picture.save(target, quality=82, optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
