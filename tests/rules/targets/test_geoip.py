"""The country test of the self-hosted targets, in nginx with a GeoIP database."""

import pytest

from tests.rules.findings import BY_COUNTRY
from tests.rules.targets import nginx_engine
from tests.rules.targets.packages import package


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    writer = package("mmdb_writer").MMDBWriter(ip_version=4, database_type="GeoIP2-Country")
    for request in BY_COUNTRY.traffic:
        if ":" not in request.client_ip:
            network = package("netaddr").IPSet([request.client_ip])
            writer.insert_network(network, {"country": {"iso_code": request.country}})
    path = tmp_path_factory.mktemp("geoip") / "country.mmdb"
    writer.to_db_file(str(path))
    return path


def test_nginx_matches_the_country_once_set_up_as_its_note_says(database):
    module = nginx_engine.load_module("ngx_http_geoip2_module.so", "libnginx-mod-http-geoip2")
    rule = BY_COUNTRY.draft("nginx", block=True)
    (note,) = (note for note in rule.notes if "GeoIP2" in note)
    setup = note.partition("block: ")[2].replace("/path/to/country.mmdb", str(database))
    matched = nginx_engine.matches(rule, BY_COUNTRY.traffic, main=module, http=setup)
    assert matched == [request.is_anomaly for request in BY_COUNTRY.traffic]
    assert rule.backtest == BY_COUNTRY.tally(matched)


def test_modsecurity_matches_the_country(database, tmp_path):
    """PyPI's libmodsecurity is built without GeoIP, so this takes Debian's."""
    module = nginx_engine.load_module("ngx_http_modsecurity_module.so", "libnginx-mod-http-modsecurity")
    rule = BY_COUNTRY.draft("modsecurity", block=True)
    rules = tmp_path / "rules.conf"
    rules.write_text(f"SecRuleEngine On\nSecGeoLookupDb {database}\n{rule.text}")
    with nginx_engine.serving(module, "", f"modsecurity on; modsecurity_rules_file {rules};") as (port, _):
        matched = [nginx_engine.send(port, request) == 403 for request in BY_COUNTRY.traffic]
    assert matched == [request.is_anomaly for request in BY_COUNTRY.traffic]
    assert rule.backtest == BY_COUNTRY.tally(matched)
