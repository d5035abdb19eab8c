"""What a request's path tells. Helios has its own table of types, as each machine's differs."""

import polars as pl

_EXTENSIONS = {
    "text/html": "html htm shtml xhtml php php5 phtml asp aspx jsp do action cfm cgi pl",
    "text/css": "css",
    "text/javascript": "js mjs",
    "text/plain": "txt log md",
    "text/csv": "csv",
    "text/calendar": "ics",
    "application/json": "json map",
    "application/manifest+json": "webmanifest",
    "application/xml": "xml xsl",
    "application/rss+xml": "rss",
    "application/atom+xml": "atom",
    "application/yaml": "yaml yml",
    "application/pdf": "pdf",
    "application/wasm": "wasm",
    "application/sql": "sql",
    "application/zip": "zip",
    "application/gzip": "gz tgz",
    "application/x-tar": "tar",
    "application/msword": "doc",
    "application/vnd.apple.mpegurl": "m3u8",
    "application/vnd.ms-fontobject": "eot",
    "image/jpeg": "jpg jpeg",
    "image/png": "png",
    "image/gif": "gif",
    "image/webp": "webp",
    "image/avif": "avif",
    "image/bmp": "bmp",
    "image/tiff": "tif tiff",
    "image/svg+xml": "svg",
    "image/x-icon": "ico",
    "font/woff": "woff",
    "font/woff2": "woff2",
    "font/ttf": "ttf",
    "font/otf": "otf",
    "audio/mpeg": "mp3",
    "audio/ogg": "ogg",
    "audio/wav": "wav",
    "video/mp4": "mp4 m4v",
    "video/webm": "webm",
    "video/quicktime": "mov",
    "video/mp2t": "ts",
}
_TYPES = {extension: kind for kind, extensions in _EXTENSIONS.items() for extension in extensions.split()}

_path = pl.first()

# The host of a target in absolute form.
URL_HOST = r"^[A-Za-z][A-Za-z0-9]*://(?:[^/?# ]*@)?([^/?# ]*)"
# The target without its scheme, host, query and fragment.
PATH = _path.str.strip_chars(" ").str.replace(r"^[A-Za-z]+://[^/?#]*/?", "/").str.replace(r"(?s)[?#].*", "")
QUERY = _path.str.extract(r"(?s)^[^?]*\?(.*)")
# A path without an extension is a page.
CONTENT_TYPE = (
    _path.str.extract(r"\.([A-Za-z][A-Za-z0-9]{0,10})(?:;[^/]*)?$")
    .str.to_lowercase()
    .fill_null("html")
    .replace_strict(_TYPES, default="application/octet-stream")
)
SECTION = _path.str.extract(r"^(/[^/]*)")
