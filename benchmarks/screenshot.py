"""Make docs/report.png, the first page of the report for the sample portfolio.

Run it as ``python benchmarks/screenshot.py``. It needs Playwright, and Chromium on PATH or Playwright's own.
"""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).resolve().parent.parent
SAMPLE = ROOT / "examples" / "schedule_p_sample.csv"
OPTIONS = "--by line,company --paid paid --reported reported --pool line --as-of 1996"
MARGIN = 12


def first_page(report: Path) -> bytes:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--disable-background-networking", "--disable-lcd-text"],
        )
        page = browser.new_page(viewport={"width": 930, "height": 1600}, device_scale_factor=2)
        page.goto(report.as_uri())
        box = page.locator("#summary").bounding_box()
        return page.screenshot(
            clip={"x": 0, "y": 0, "width": 930, "height": box["y"] + box["height"] + MARGIN}
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as runs:
        select = ["select", str(SAMPLE), *OPTIONS.split(), "--runs", runs, "--no-mlflow"]
        subprocess.run([sys.executable, "-m", "rereserve", *select], check=True, stdout=subprocess.DEVNULL)
        (report,) = Path(runs).glob("*/report.html")
        image = Image.open(io.BytesIO(first_page(report))).convert("RGB")
    target = ROOT / "docs" / "report.png"
    # A palette keeps the file small, and this way of choosing one keeps the colours of small marks.
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(target, optimize=True)
    print(f"{target}: {image.width} by {image.height}, {target.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
