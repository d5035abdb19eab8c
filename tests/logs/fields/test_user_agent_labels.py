"""Stored histories and verdicts name these labels, so new data in ua-parser-builtins must not rename them."""

import pytest

from tests.support.reading import label

WEBKIT = "AppleWebKit/537.36 (KHTML, like Gecko)"
APPLE = "AppleWebKit/605.1.15 (KHTML, like Gecko)"
WINDOWS = f"Mozilla/5.0 (Windows NT 10.0; Win64; x64) {WEBKIT} Chrome/141.0.0.0 Safari/537.36"
ANDROID = f"Mozilla/5.0 (Linux; Android 15; K) {WEBKIT}"
WEBVIEW = f"Mozilla/5.0 (Linux; Android 15; K; wv) {WEBKIT} Version/4.0 Chrome/141.0.0.0 Mobile Safari/537.36"
IPHONE = f"Mozilla/5.0 (iPhone; CPU iPhone OS 18_3 like Mac OS X) {APPLE}"
MAC = f"Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) {APPLE} Version/18.3 Safari/605.1.15"

BROWSERS = [
    ("Chrome", "Windows", WINDOWS),
    ("Chrome", "Linux", f"Mozilla/5.0 (X11; Linux x86_64) {WEBKIT} Chrome/141.0.0.0 Safari/537.36"),
    (
        "Chrome",
        "Chrome OS",
        f"Mozilla/5.0 (X11; CrOS x86_64 16000.0.0) {WEBKIT} Chrome/141.0.0.0 Safari/537.36",
    ),
    ("Edge", "Windows", f"{WINDOWS} Edg/141.0.0.0"),
    ("Opera", "Windows", f"{WINDOWS} OPR/122.0.0.0"),
    ("Yandex Browser", "Windows", WINDOWS.replace(" Safari", " YaBrowser/25.8.0.0 Safari")),
    ("HeadlessChrome", "Windows", WINDOWS.replace("Chrome", "HeadlessChrome")),
    ("IE", "Windows", "Mozilla/5.0 (Windows NT 10.0; Trident/7.0; rv:11.0) like Gecko"),
    ("Firefox", "Ubuntu", "Mozilla/5.0 (X11; Ubuntu; Linux x86_64; rv:143.0) Gecko/20100101 Firefox/143.0"),
    ("Firefox Mobile", "Android", "Mozilla/5.0 (Android 15; Mobile; rv:143.0) Gecko/143.0 Firefox/143.0"),
    ("Safari", "Mac OS X", MAC),
    ("Mobile Safari", "iOS", f"{IPHONE} Version/18.3 Mobile/15E148 Safari/604.1"),
    ("Mobile Safari UI/WKWebView", "iOS", f"{IPHONE} Mobile/15E148"),
    ("Chrome Mobile iOS", "iOS", f"{IPHONE} CriOS/141.0.0.0 Mobile/15E148 Safari/604.1"),
    ("Google", "iOS", f"{IPHONE} GSA/390.0.1 Mobile/15E148 Safari/604.1"),
    ("Facebook", "iOS", f"{IPHONE} Mobile/15E148 [FBAN/FBIOS;FBAV/530.0.0.1.2]"),
    ("Instagram", "iOS", f"{IPHONE} Mobile/15E148 Instagram 400.0.0.1.2"),
    ("Chrome Mobile", "Android", f"{ANDROID} Chrome/141.0.0.0 Mobile Safari/537.36"),
    ("Chrome Mobile WebView", "Android", WEBVIEW),
    ("Samsung Internet", "Android", f"{ANDROID} SamsungBrowser/28.0 Chrome/130.0.0.0 Mobile Safari/537.36"),
    ("Android", "Android", "Dalvik/2.1.0 (Linux; U; Android 15; K Build/A1)"),
]
CRAWLERS = [
    *("AhrefsBot", "Amazonbot", "Applebot", "Baiduspider", "bingbot", "Bytespider", "ClaudeBot", "DotBot"),
    *("DuckDuckBot", "Googlebot", "GPTBot", "MJ12bot", "OAI-SearchBot", "PetalBot", "SemrushBot"),
    "YandexBot",
]
PROGRAMS = {
    "Apache-HttpClient": "Apache-HttpClient/4.5.14 (Java/17.0.2)",
    "axios": "axios/1.12.0",
    "curl": "curl/8.14.1",
    "FacebookBot": "facebookexternalhit/1.1",
    "Go-http-client": "Go-http-client/2.0",
    "Java": "Java/21.0.4",
    "libwww-perl": "libwww-perl/6.78",
    "okhttp": "okhttp/4.12.0",
    "Python aiohttp": "Python/3.12 aiohttp/3.12.0",
    "Python Requests": "python-requests/2.32.5",
    "Python-urllib": "Python-urllib/3.12",
    "Wget": "Wget/1.25.0",
    "WordPress": "WordPress/6.8.2; https://blog.example",
}


@pytest.mark.parametrize(
    ("browser", "system", "agent"), BROWSERS, ids=[" ".join(one[:2]) for one in BROWSERS]
)
def test_browsers(browser, system, agent):
    assert (label("browser", user_agent=agent), label("os", user_agent=agent)) == (browser, system)


@pytest.mark.parametrize("name", CRAWLERS)
def test_crawlers(name):
    assert label("browser", user_agent=f"Mozilla/5.0 (compatible; {name}/2.0; +https://a.example/)") == name


@pytest.mark.parametrize("name", PROGRAMS)
def test_programs(name):
    assert label("browser", user_agent=PROGRAMS[name]) == name
