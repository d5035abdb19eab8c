import http.client
import shutil
import socket
import subprocess

import pytest

from helios_stream import SettingsError
from tests.logs.samples import AGENT, COMBINED, ENVELOPES, REQUEST, VHOST
from tests.support.broker import free_port, wait_for
from tests.support.needs import need
from tests.support.reading import read

APACHE = r"%v:%p %h %l %u %t \"%r\" %>s %O \"%{Referer}i\" \"%{User-Agent}i\""


@pytest.mark.parametrize(
    ("log_format", "line"),
    [
        (APACHE, VHOST),
        (APACHE.replace("%h", "%{c}a %a"), VHOST.replace(" 203", " 198.51.100.1 203")),
        (
            '$http_x_forwarded_for $upstream_addr $host $msec "$request" $status $http_user_agent',
            f"203.0.113.9, 10.0.0.1 10.0.0.2:80 : 10.0.0.3:80 shop.example 1772619300 "
            f'"POST /login" 200 {AGENT}',
        ),
        *(
            (
                f'$msec $remote_addr "$request_method {target}" $status "$http_user_agent"',
                f'1772619300 203.0.113.9 "POST https://shop.example/login?a=/" 200 "{AGENT}"',
            )
            for target in ("$scheme://$host$request_uri", "$scheme://$http_host$uri$is_args$args")
        ),
        (f'LogFormat "{APACHE}" vhost_combined', VHOST),
        (APACHE.replace("\\", ""), ENVELOPES["syslog"](VHOST)),
        (APACHE, ENVELOPES["docker"](VHOST)),
        (
            "%{%F %T}t.%{msec_frac}t %{%z}t|%a|%{Host}i|%m|%U%q|%s|%{User-agent}i|100%%",
            f"2026-03-04 12:15:00.123 +0200|203.0.113.9|shop.example|POST|/login?a=1|200|{AGENT}|100%",
        ),
        (
            "log_format timed '$msec $host [$http_x_forwarded_for] $remote_addr '\n"
            "    '$request_method ${request_uri} $status $upstream_addr \"$http_user_agent\"';",
            "1772619300.123 shop.example [203.0.113.9, 10.0.0.7] 10.0.0.2 POST /login 200 "
            f'10.0.0.1:80, 10.0.0.3:80 "{AGENT}"',
        ),
        (
            r"$time_iso8601\t$http_user_agent\t$host\t$remote_addr\t$request\t$status",
            f"2026-03-04T11:15:00+01:00\t{AGENT}\tshop.example\t203.0.113.9\tPOST /login HTTP/1.1\t200",
        ),
        (
            '{"t":"$time_iso8601","h":"$host","a":"$remote_addr","r":"$request","s":$status,'
            '"u":"$http_user_agent"}',
            '{"t":"2026-03-04T10:15:00+00:00","h":"shop.example","a":"203.0.113.9",'
            f'"r":"POST /login HTTP/1.1","s":200,"u":"{AGENT}"}}',
        ),
    ],
)
def test_a_pasted_format(log_format, line):
    assert read(line, format=log_format) == [REQUEST]


def test_any_variable_can_be_a_field():
    assert read("1772619300 TLSv1.3", ["ssl_protocol"], format="$msec $ssl_protocol") == [
        {"time": REQUEST["time"], "ssl_protocol": "TLSv1.3"}
    ]


def test_a_format_without_a_time_is_refused():
    with pytest.raises(SettingsError, match="has no time"):
        read(COMBINED, format="$remote_addr $request")


MAIN = (
    """'$host $remote_addr - $remote_user [$time_local] "$request" ' """
    """'$status $body_bytes_sent "$http_referer" "$http_user_agent" "$http_x_forwarded_for"'"""
)
NAMES = [
    "time_iso8601",
    "host",
    "remote_addr",
    "request",
    "status",
    "http_user_agent",
    "http_x_forwarded_for",
]
JSON = "'{" + ",".join(f'"{name}":"${name}"' for name in NAMES) + "}'"
ODD_AGENT = 'sqlmap/1.8 "quoted" back\\slash caf\xe9'


def test_the_logs_of_a_real_nginx(tmp_path):
    nginx = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
    need(nginx, "nginx")
    port = free_port()
    temporary = " ".join(
        f"{kind}_temp_path t;" for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    )
    (tmp_path / "nginx.conf").write_text(
        f"""daemon off; master_process off; pid nginx.pid; events {{}}
        http {{ {temporary}
            log_format main {MAIN}; log_format json escape=json {JSON}; log_format sloppy {JSON};
            access_log main.log main; access_log json.log json; access_log sloppy.log sloppy;
            server {{ listen 127.0.0.1:{port}; server_name fallback.example; return 200; }}
        }}"""
    )
    server = subprocess.Popen([nginx, "-p", tmp_path, "-c", "nginx.conf", "-e", "error.log"])
    try:
        wait_for((tmp_path / "nginx.pid").exists, "nginx")
        for agent in ({"User-Agent": AGENT}, {"User-Agent": ODD_AGENT}, {}):
            client = http.client.HTTPConnection("127.0.0.1", port)
            headers = {"Host": "Shop.example:8080", "X-Forwarded-For": "198.51.100.1, 203.0.113.9"}
            client.request("POST", "/login?a=%22", headers=headers | agent)
            client.getresponse().read()
            client.close()
        with socket.create_connection(("127.0.0.1", port)) as raw:
            raw.sendall(b'\x16\x03\x01\x02\x00\xfc"\n')
            raw.recv(1000)
        wait_for(lambda: (tmp_path / "sloppy.log").read_bytes().count(b"\n") == 4, "the log")
    finally:
        server.terminate()
        server.wait()

    fields = ["host", "client_ip", "method", "status", "user_agent", "browser"]
    expected = [
        ["shop.example", "203.0.113.9", "POST", "200", AGENT, "Firefox"],
        ["shop.example", "203.0.113.9", "POST", "200", ODD_AGENT, "sqlmap"],
        ["shop.example", "203.0.113.9", "POST", "200", "unknown", "none"],
        ["fallback.example", "127.0.0.1", "unknown", "400", "unknown", "none"],
    ]
    for name, pasted in [("main", MAIN), ("json", JSON), ("sloppy", JSON)]:
        log = (tmp_path / f"{name}.log").read_bytes()
        detected = read(log, fields)
        assert [[request[field] for field in fields] for request in detected] == expected
        assert read(log, fields, format=f"log_format {name} {pasted};") == detected
