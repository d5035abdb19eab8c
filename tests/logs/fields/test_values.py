import pytest
from mmdb_writer import MMDBWriter
from netaddr import IPSet

from helios_stream import SettingsError
from tests.logs.samples import AGENT, COMBINED, NATIVE, VHOST
from tests.support.reading import label, read, read_batch


def time_of(timestamp, **settings):
    return read({"timestamp": timestamp, "host": "a"}, [], **settings)[0]["time"]


@pytest.mark.parametrize(
    "timestamp",
    [
        *(
            "2026-03-04T10:15:59Z",
            "2026-03-04t10:15:59.999999999z",
            "2026-03-04 10:15:59",
            "2026/03/04 10:15:59",
        ),
        *("2026-03-04T15:45:59+05:30", "2026-03-04T05:15:59-0500", "2026-03-04 11:15:59,5+01"),
        *(
            "2026-03-04 10:15:59 UTC",
            "2026-03-04 11:15:59.1 +0100 CET",
            "2026-03-04T11:15:59+01:00[Europe/Oslo]",
        ),
        *("20260304T101559Z", "20260304111559+0100", "20260304101559", " 2026-03-04T10:15:59Z "),
        *("04/Mar/2026:06:45:59 -0330", "[4/MAR/2026:10:15:59 +0000]", "Wed, 04 Mar 2026 10:15:59 GMT"),
        *("Wed Mar  4 10:15:59 2026", "04/Mar/2026:05:15:59.250000 --0500"),
        *(1772619359, 1772619359.999, 1772619359999, 1772619359999999, 1772619359999999999),
        *("1772619359", "1772619359.999", "1772619359999999999", "1.772619359e9", 1.772619359e18),
    ],
)
def test_spellings_of_one_time(timestamp):
    assert time_of(timestamp) == "2026-03-04T10:15:59Z"


@pytest.mark.parametrize(
    ("timestamp", "zone", "expected"),
    [
        ("2026-07-01 12:00:00", "Europe/Berlin", "2026-07-01T10:00:00Z"),
        ("2026-01-01T12:00", "Europe/Berlin", "2026-01-01T11:00:00Z"),
        ("2026-03-29 02:30:00", "Europe/Berlin", "2026-03-29T01:30:00Z"),
        ("2026-10-25 02:30:00", "Europe/Berlin", "2026-10-25T00:30:00Z"),
        ("2026-07-01 12:00:00Z", "Europe/Berlin", "2026-07-01T12:00:00Z"),
        ("01/Jul/2026:12:00:00 +0000", "Europe/Berlin", "2026-07-01T12:00:00Z"),
        ("2026-07-01 12:00:00", "-03:30", "2026-07-01T15:30:00Z"),
        (1772619300, "Asia/Tokyo", "2026-03-04T10:15:00Z"),
    ],
)
def test_the_zone_applies_only_to_times_without_one(timestamp, zone, expected):
    assert time_of(timestamp, timezone=zone) == expected


@pytest.mark.parametrize(
    ("timestamp", "reason"),
    [
        *((value, "unreadable") for value in ["soon", "2026-02-30T00:00:00Z", -5, True, 1e30, {"a": 1}]),
        *((value, "unreadable") for value in ["2026-03-04 10:15:00 EST", "0001-01-01T00:00:00Z"]),
        ("03/04/2026 10:15", "ambiguous"),
        (None, "no timestamp"),
        ("", "no timestamp"),
    ],
)
def test_a_bad_time_costs_only_its_line(timestamp, reason):
    batch = read_batch([NATIVE, NATIVE | {"timestamp": timestamp}, NATIVE])
    assert batch.requests["#line"].to_list() == [0, 2]
    assert reason in batch.rejects["reason"].item()


@pytest.mark.parametrize(
    ("field", "event", "expected"),
    [
        ("host", {"host": "Shop.EXAMPLE:8443"}, "shop.example"),
        ("host", {"host": "[2001:DB8::1]:443"}, "[2001:db8::1]"),
        ("host", {"host": "2001:db8::1"}, "2001:db8::1"),
        ("host", {"host": None}, "unknown"),
        ("host", {"host": "x" * 5000}, "x" * 256),
        ("method", {"method": "propfind"}, "PROPFIND"),
        ("method", {}, "unknown"),
        ("country", {"country": "sg", "client_ip": "8.8.8.8"}, "SG"),
        ("country", {"client_ip": "8.8.8.8:443"}, "US"),
        ("country", {"client_ip": "::ffff:8.8.8.8"}, "US"),
        ("country", {"client_ip": "2001:4860:4860::8888"}, "US"),
        ("country", {"client_ip": "10.0.0.1"}, "unknown"),
        ("country", {"client_ip": "999.1.1.1"}, "unknown"),
        ("content_type", {"content_type": "Text/HTML ; charset=utf-8", "path": "/a.png"}, "text/html"),
        ("content_type", {"content_type": "-", "path": "/a.PNG?x=.css"}, "image/png"),
        ("content_type", {"path": "/v1.2/users"}, "text/html"),
        ("content_type", {"path": "/.env"}, "application/octet-stream"),
        ("content_type", {}, "unknown"),
        ("browser", {"browser": "Mine", "user_agent": AGENT}, "Mine"),
        ("browser", {"user_agent": AGENT}, "Firefox"),
        ("browser", {"user_agent": "curl/8.5.0"}, "curl"),
        ("browser", {"user_agent": "sqlmap/1.8#stable (https://sqlmap.org)"}, "sqlmap"),
        (
            "browser",
            {"user_agent": "WPScan v3.8.25 (https://wpscan.com/wordpress-security-scanner)"},
            "WPScan",
        ),
        ("browser", {"user_agent": "Mozilla/5.00 (Nikto/2.5.0) (Evasions:None)"}, "Nikto"),
        ("browser", {"user_agent": "NewTool/0.1"}, "NewTool"),
        ("browser", {"user_agent": "???"}, "unrecognised"),
        ("browser", {"user_agent": "-"}, "none"),
        ("browser", {"user_agent": ""}, "none"),
        ("browser", {}, "unknown"),
        ("os", {"user_agent": AGENT}, "Linux"),
        ("device", {"user_agent": AGENT}, "desktop"),
        (
            "device",
            {"user_agent": "Mozilla/5.0 (Linux; Android 14) Chrome/120.0 Mobile Safari/537.36"},
            "mobile",
        ),
        ("device", {"user_agent": "Mozilla/5.0 (iPad; CPU OS 17_0 like Mac OS X) Mobile/15E148"}, "tablet"),
        ("device", {"user_agent": "curl/8.5.0"}, "bot"),
        ("status", {"status": 404.0}, "404"),
        ("status_class", {"status": "404"}, "4xx"),
        ("path_section", {"path": "/api/v1/users?id=1"}, "/api"),
        ("path_section", {"path": "https://shop.example"}, "/"),
        ("client_network", {"client_ip": "203.0.113.9"}, "203.0.113.0/24"),
        ("client_network", {"client_ip": "[2001:DB8:1:2::9]:443"}, "2001:db8:1::/48"),
    ],
)
def test_labels(field, event, expected):
    assert label(field, **event) == expected


@pytest.mark.parametrize(
    ("peer", "forwarded_for", "trusted", "expected"),
    [
        ("10.0.0.1", "203.0.113.9", "private", "203.0.113.9"),
        ("10.0.0.1", "1.1.1.1, 203.0.113.9:99, 10.0.0.2", "private", "203.0.113.9"),
        ("198.51.100.1", "203.0.113.9", "private", "198.51.100.1"),
        ("198.51.100.1", "203.0.113.9", "private,198.51.100.0/24", "203.0.113.9"),
        ("10.0.0.1", "203.0.113.9", "none", "10.0.0.1"),
        ("10.0.0.1", "192.168.0.7, 10.0.0.2", "private", "192.168.0.7"),
        ("10.0.0.1", "203.0.113.9, <script>", "private", "10.0.0.1"),
        ("10.0.0.1", "-", "private", "10.0.0.1"),
        ("[::1]:5000", "[2001:DB8:0::9]:443", "private", "2001:db8::9"),
        ("unix:", "203.0.113.9", "private", "203.0.113.9"),
        (None, "203.0.113.9", "private", "203.0.113.9"),
    ],
)
def test_the_real_client(peer, forwarded_for, trusted, expected):
    event = {"client_ip": peer, "x_forwarded_for": forwarded_for}
    assert label("client_ip", {"trusted_proxies": trusted}, **event) == expected


def test_maxmind_databases(tmp_path):
    records = {"country": {"country": {"iso_code": "NO"}}, "asn": {"autonomous_system_number": 64500}}
    for name, record in records.items():
        writer = MMDBWriter(ip_version=4)
        writer.insert_network(IPSet(["203.0.113.0/24"]), record)
        writer.to_db_file(str(tmp_path / name))
    events = [NATIVE | {"client_ip": address} for address in ("203.0.113.9", "8.8.8.8", "2001:db8::1", "x")]
    found = read(events, ["country", "asn"], geoip=[tmp_path / name for name in records])
    assert [(one["country"], one["asn"]) for one in found] == [
        ("NO", "64500"),
        ("US", "unknown"),
        *[("unknown", "unknown")] * 2,
    ]
    (tmp_path / "asn").write_text("no database")
    with pytest.raises(SettingsError, match="not a MaxMind-format"):
        read(events, geoip=tmp_path / "asn")


def test_filters_by_glob_and_by_range():
    paths = [NATIVE | {"path": path} for path in ("/healthz?full", "/health/live", "/a/healthz", "/a.b")]
    batch = read_batch(
        [*paths, NATIVE | {"client_ip": "10.1.2.3"}], exclude=["path=/health*", "client_ip=10.0.0.0/8"]
    )
    assert batch.filtered["#line"].to_list() == [0, 1, 4]
    assert read(paths[3], exclude="path=/a?b") == []
    assert len(read(paths[3], exclude="path=/...")) == 1


def test_the_site_names_only_lines_without_a_host():
    assert [one["host"] for one in read([COMBINED, VHOST], site="Blog.example")] == [
        "blog.example",
        "shop.example",
    ]


@pytest.mark.parametrize("cell", ["46085.427083", "46085", "46085,5", "1.77262E+09"])
def test_what_a_spreadsheet_made_of_a_time_is_rejected(cell):
    assert "spreadsheet" in read_batch(["time;host", f"{cell};a"]).rejects["reason"].item()


def test_a_space_after_a_comma_is_no_part_of_the_value():
    rows = ["_time, host, client_ip, method, path, status", '1772619300, a, 203.0.113.9, GET, /b, "200"']
    assert list(read(rows)[0].values())[1:] == ["a", "203.0.113.9", "GET", "/b", "200", "unknown"]


def test_the_summed_field():
    values = [512, "512", 0.5, None, "-", "many", "NaN", 1e300]
    batch = read_batch([NATIVE | {"bytes": value} for value in values], metric="sum:bytes")
    assert batch.requests["#value"].to_list() == [512, 512, 0.5, 0, 0]
    assert batch.rejects["reason"].to_list() == ["bytes is not a number"] * 3
