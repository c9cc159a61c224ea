"""Drives a report in a headless Chromium that has no network."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from selenium import webdriver
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

_PATIENCE = 120
_FLAGS = (
    "--headless=new",
    "--no-sandbox",  # which Chromium needs when it runs as root, as in a container
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--window-size=1200,1300",
)
_PIXEL = """const view = explorers[0].shown, box = view.el.getBoundingClientRect();
const { x_scale, y_scale } = view.frame, [x, y] = arguments;
return [box.x + x_scale.compute(x), box.y + y_scale.compute(y)]"""
_TIPS = """const within = (root) => [...root.querySelectorAll("*")].flatMap((node) => (
  node.matches(".tip") ? [node.innerText] : node.shadowRoot ? within(node.shadowRoot) : []));
return within(document).join("\\n")"""
_DRAWN = """const [name] = arguments, { model } = explorers[0].shown;
const renderers = model.renderers.filter((x) => x.name === name);
const column = (data, spec) => [...data[spec.field]];
return renderers.map(({ glyph, data_source: { data } }) => ({ colour: glyph.line_color.value,
  ys: [glyph.y ?? glyph.y0, glyph.y ?? glyph.y1].map((spec) => column(data, spec)) }))"""
_CELLS = """return [...document.querySelector(".data").rows].map((row) => (
  [...row.cells].map((cell) => cell.textContent)))"""


@contextmanager
def chromium(folder: Path) -> Iterator[Any]:
    """Its downloads go to `folder`."""
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not program or not driver:
        raise RuntimeError("This needs a browser: apt-get install chromium chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in _FLAGS:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    options.add_experimental_option("prefs", {"download.default_directory": str(folder)})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.set_network_conditions(offline=True, latency=0, throughput=0)
        yield browser


class Report:
    """What a reader can do with the page's first chart."""

    def __init__(self, browser: Any, path: Path) -> None:
        self._browser, self._folder = browser, path.resolve().parent
        self._wait = WebDriverWait(browser, _PATIENCE, poll_frequency=0.05)
        browser.get(path.resolve().as_uri())
        self._settle()

    def choices(self) -> dict[str, str]:
        menus = self._browser.find_elements(By.TAG_NAME, "select")
        return {menu.get_attribute("name"): menu.get_attribute("value") for menu in menus}

    def choose(self, choices: Mapping[str, str]) -> None:
        for name, text in choices.items():
            Select(self._browser.find_element(By.NAME, name)).select_by_visible_text(text)
            self._settle()

    def table(self) -> pd.DataFrame:
        header, *rows = self._browser.execute_script(_CELLS)
        return pd.DataFrame(rows, columns=header)

    def drawn(self, name: str) -> list[dict[str, Any]]:
        """For each series' "bars", "bounds" or "rings": the colour, and the low and high ends."""
        return list(self._browser.execute_script(_DRAWN, name))

    def hover(self, x: float, y: float) -> str:
        """The tooltip at this place on the chart."""
        actions: Any = ActionBuilder(self._browser)
        actions.pointer_action.move_to_location(*self._browser.execute_script(_PIXEL, x, y))
        actions.perform()
        return str(self._wait.until(lambda browser: browser.execute_script(_TIPS).strip()))

    def save(self) -> Path:
        self._browser.find_element(By.CLASS_NAME, "save").click()
        return self._wait.until(lambda _: [*self._folder.glob("*.csv")])[0]

    def complaints(self) -> list[str]:
        entries = self._browser.get_log("browser")
        return [entry["message"] for entry in entries if entry["level"] in ("WARNING", "SEVERE")]

    def requests(self) -> list[str]:
        """Those for anything outside the page."""
        events = (json.loads(x["message"])["message"] for x in self._browser.get_log("performance"))
        sent = (
            x["params"]["request"] for x in events if x["method"] == "Network.requestWillBeSent"
        )
        return [request["url"] for request in sent if request["url"].startswith(("http", "ws"))]

    def _settle(self) -> None:
        self._wait.until(lambda x: not x.find_elements(By.CSS_SELECTOR, "[aria-busy=true]"))
