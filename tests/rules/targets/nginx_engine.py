"""A real nginx on loopback, started for one rule."""

import os
import re
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

from helios_stream.rules import Rule
from tests.rules.findings import Request
from tests.support.needs import need

_MODULES = Path("/usr/lib/nginx/modules")
_CONFIGURATION = """
{main}
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
    uwsgi_temp_path tmp; scgi_temp_path tmp;
    access_log all.log;
    large_client_header_buffers 4 32k;
    set_real_ip_from 127.0.0.1;
    real_ip_header X-Client;
    {http}
    server {{
        listen 127.0.0.1:{port};
        {server}
        location / {{ empty_gif; error_page 405 =200 @any; }}
        location @any {{ return 200; }}
    }}
}}
"""


def load_module(name: str, debian_package: str) -> str:
    need((_MODULES / name).exists(), f"nginx's {name}, from the Debian package {debian_package}")
    return f"load_module {_MODULES / name};"


def in_server(rule: Rule) -> str:
    return " ".join(re.findall(r"^#   (.*)", rule.text, re.MULTILINE))


def matches(
    rule: Rule, requests: Sequence[Request], *, main: str = "", http: str = "", then: str = ""
) -> list[bool]:
    """Install the rule as its comments say, before `then`. Its own log tells what it matched."""
    with serving(main, http + rule.text.replace("/var/log/nginx/", ""), in_server(rule) + then) as (
        port,
        prefix,
    ):
        statuses = [send(port, request, number) for number, request in enumerate(requests)]
        logged = (prefix / f"{rule.name}.log").read_text()
    answers = [f' "number-{number}" ' in logged for number in range(len(requests))]
    assert statuses == [403 if matched and rule.block else 200 for matched in answers]
    return answers


def replay(rule: Rule, requests: Sequence[Request]) -> list[int]:
    """Send each request at its own time, to a clock that libfaketime sets, and give the statuses.

    A rule for ModSecurity runs in nginx's module.
    """
    library = next(Path("/usr/lib").glob("*/faketime/libfaketime.so.1"), None)
    need(library is not None, "libfaketime, from the Debian package of that name")
    with TemporaryDirectory() as folder:
        clock, rules = Path(folder, "clock"), Path(folder, "rules.conf")
        installed = ("", rule.text.replace("/var/log/nginx/", ""), in_server(rule))
        if rule.target == "modsecurity":
            rules.write_text(f"SecRuleEngine On\n{rule.text}")
            module = load_module("ngx_http_modsecurity_module.so", "libnginx-mod-http-modsecurity")
            direct = "location ~ . { return 200; }"  # The module counts again after an internal redirect.
            installed = (module, "", f"modsecurity on; modsecurity_rules_file {rules}; {direct}")

        @lru_cache(1)  # Not again for the same time.
        def set_clock(time_s: int) -> None:
            clock.with_suffix(".new").write_text(f"{datetime.fromtimestamp(time_s, UTC):%F %T}")
            clock.with_suffix(".new").replace(clock)

        set_clock(requests[0].time)
        faked = {"LD_PRELOAD": str(library), "FAKETIME_TIMESTAMP_FILE": str(clock), "FAKETIME_NO_CACHE": "1"}
        main = installed[0] + "".join(f"env {name};" for name in faked)  # nginx clears the others.
        with serving(main, *installed[1:], env=faked | {"TZ": "UTC"}) as (port, _):
            statuses = []
            for request in requests:
                set_clock(request.time)
                statuses.append(send(port, request))
            return statuses


@contextmanager
def serving(
    main: str, http: str, server: str, env: dict[str, str] | None = None
) -> Iterator[tuple[int, Path]]:
    binary = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
    need(binary is not None, "nginx")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with TemporaryDirectory() as folder:
        prefix = Path(folder)
        (prefix / "nginx.conf").write_text(
            _CONFIGURATION.format(main=main, http=http, server=server, port=port)
        )
        process = subprocess.Popen([binary, "-p", folder, "-c", "nginx.conf", "-e", "error.log"], env=env)
        try:
            while not (prefix / "nginx.pid").exists():  # written once nginx listens
                assert process.poll() is None, (prefix / "error.log").read_text()
                time.sleep(0.002)
            yield port, prefix
        finally:
            process.kill()
            process.wait()


def send(port: int, request: Request, number: int = 0) -> int:
    """Give the status. nginx logs a request before it closes the connection."""
    headers = {
        "Host": request.host,
        "User-Agent": request.user_agent,
        "X-Client": request.client_ip,
        "Referer": f"number-{number}",
    }
    lines = [f"{request.method} {request.path} HTTP/1.0"]
    lines += [f"{name}: {value}" for name, value in headers.items() if value is not None]
    with socket.create_connection(("127.0.0.1", port), timeout=20) as connection:
        connection.sendall("\r\n".join([*lines, "", ""]).encode())
        with connection.makefile("rb") as response:
            return int(response.read().split()[1])
