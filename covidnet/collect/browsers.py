"""The kind of browser. Its whole User-Agent line is not kept, since that can single a person out."""

import re

from covidnet.data.layouts.collected_format import Browser

# Each also claims to be those after it.
_BROWSERS = {
    "Edge": r"Edg(?:e|A|iOS)?",
    "Opera": r"OPR",
    "Samsung Internet": r"SamsungBrowser",
    "Firefox": r"Firefox|FxiOS",
    "Chrome": r"Chrome|CriOS",
    "Safari": r"Version",
}
_PLATFORMS = {
    "Android": r"Android",
    "iOS": r"iPhone|iPad|iPod",
    "Windows": r"Windows",
    "macOS": r"Macintosh",
    "ChromeOS": r"CrOS",
    "Linux": r"Linux",
}


def browser_of(user_agent: str) -> Browser:
    platform = next((name for name, mark in _PLATFORMS.items() if re.search(mark, user_agent)), "other")
    for name, mark in _BROWSERS.items():
        if found := re.search(rf"(?:{mark})/([0-9]{{1,4}})", user_agent):
            return Browser(name=name, version=found[1], platform=platform)
    return Browser(name="other", version="", platform=platform)
