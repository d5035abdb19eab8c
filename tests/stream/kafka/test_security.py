"""One broker with SASL over TLS, mutual TLS and the StandardAuthorizer. The ACLs come from the docs."""

import gc
import itertools
import subprocess
import uuid
from pathlib import Path

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from helios_stream.errors import HeliosError
from helios_stream.live.monitoring.endpoints import PATHS
from helios_stream.settings.loading import load_settings
from helios_stream.stream.kafka.clients import Topics
from helios_stream.stream.running import run
from tests.deploy.files import documented
from tests.deploy.servers import program
from tests.support.broker import Cluster, LocalKafka, free_port, has_java, wait_for
from tests.support.incidents import probes
from tests.support.needs import need
from tests.support.processes import fetch, helios
from tests.support.traffic import HOUR

PASSWORD, KEY_PASSWORD, TOKEN, HOOK = (f"secret-{name}-{uuid.uuid4().hex}" for name in "pkth")
EVENT = {"timestamp": "2026-03-04T10:15:00Z", "host": "shop.example"}
RESOURCES = {"Topic": "TOPIC", "Group": "GROUP", "TransactionalId": "TRANSACTIONAL_ID"}


def acls(optional):
    """The page's table, as (resource, name, pattern, operation)."""
    return [
        (resource, name.strip("`"), pattern, operation)
        for resource, name, pattern, operations in documented("acls")
        for operation in operations.split(", ")
        if (operation == "Create") == optional
    ]


def make_certificates(folder):
    def issue(name, *options):
        new_key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key"]
        command = [
            program("openssl"),
            "req",
            "-x509",
            *new_key,
            "-subj",
            f"/CN={name}",
            "-out",
            f"{name}.pem",
        ]
        subprocess.run([*command, *options], cwd=folder, check=True, capture_output=True)

    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    issue("ca", "-noenc")
    issue("stranger", "-noenc")
    issue("broker", "-noenc", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    issue("helios", "-passout", f"pass:{KEY_PASSWORD}", *signed)
    (folder / "store.pem").write_text(
        (folder / "broker.key").read_text() + (folder / "broker.pem").read_text()
    )


class Secured(Cluster):
    """The tests' own clients use the plain listener, as a super user. Helios is User:helios on the others."""

    def __init__(self, address, folder, sasl_address, tls_address):
        super().__init__(address)
        self.folder, self._sasl_address, self._tls_address = folder, sasl_address, tls_address
        info = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
        change = UserScramCredentialUpsertion("helios", info, PASSWORD.encode())
        self.admin.alter_user_scram_credentials([change])["helios"].result()

    def sasl(self, password=PASSWORD, ca="ca.pem"):
        return {
            "HELIOS_BROKERS": self._sasl_address,
            "HELIOS_KAFKA_SECURITY_PROTOCOL": "SASL_SSL",
            "HELIOS_KAFKA_SSL_CA_LOCATION": str(self.folder / ca),
            "HELIOS_KAFKA_SASL_MECHANISM": "SCRAM-SHA-512",
            "HELIOS_KAFKA_SASL_USERNAME": "helios",
            "HELIOS_KAFKA_SASL_PASSWORD": password,
        }

    def tls(self, name="helios", password=KEY_PASSWORD):
        return {
            "HELIOS_BROKERS": self._tls_address,
            "HELIOS_KAFKA_SECURITY_PROTOCOL": "SSL",
            "HELIOS_KAFKA_SSL_CA_LOCATION": str(self.folder / "ca.pem"),
            "HELIOS_KAFKA_SSL_CERTIFICATE_LOCATION": str(self.folder / f"{name}.pem"),
            "HELIOS_KAFKA_SSL_KEY_LOCATION": str(self.folder / f"{name}.key"),
            "HELIOS_KAFKA_SSL_KEY_PASSWORD": password,
        }

    def grant(self, pipeline, rows):
        for resource, name, pattern, operation in rows:
            name = name.replace("LOG_TOPIC", pipeline.topic).replace("APP_ID", pipeline.app_id)
            fields = (
                RESOURCES[resource],
                name,
                pattern.upper(),
                "User:helios",
                "*",
                operation.upper(),
                "ALLOW",
            )
            (answer,) = self.admin.create_acls([AclBinding(*fields)]).values()
            answer.result()
            where = AclBindingFilter(*fields)
            wait_for(
                lambda where=where: self.admin.describe_acls(where).result(), "the broker to know the ACL"
            )


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    need(has_java(), "Java 17 and Maven to run Apache Kafka")
    folder = tmp_path_factory.mktemp("secured")
    make_certificates(folder)
    sasl, tls = (f"127.0.0.1:{free_port()}" for _ in range(2))
    settings = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "listener.security.protocol.map": (
            "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL"
        ),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "store.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "listener.name.ssl.ssl.client.auth": "required",
        "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": (
            "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        ),
    }
    listeners = {"KAFKA_LISTENER": f"SASL_SSL://{sasl},SSL://{tls}"}
    broker = LocalKafka(folder, [f"{key}={value}" for key, value in settings.items()], listeners).start()
    try:
        yield Secured(broker.address, folder, sasl, tls)
    finally:
        broker.stop(kill=True)


@pytest.fixture
def cluster(secured):
    return secured


@pytest.fixture
def pipeline(new_pipeline):
    made = new_pipeline(partitions=1)
    made.produce([EVENT])
    return made


def webhook():
    """Its group needs the ACL too. No alert comes, so it is never called."""
    return {"HELIOS_WEBHOOK": f"http://127.0.0.1:{free_port()}/{HOOK}"}


def drain(pipeline, variables):
    """In this process, which saves starting Python."""
    own = {"topic": pipeline.topic, "app_id": pipeline.app_id, "state_dir": pipeline.folder / "a"}
    run(load_settings(own | {"http": "off", "drain": True}, variables | webhook(), None, pytest.fail))


def create_topics(pipeline, names=None):
    for name in names or vars(Topics.of(pipeline.app_id)).values():
        policy = "compact" if name.endswith(("-state", "-verdicts")) else "delete"
        pipeline.cluster.new_topic(name=name, cleanup_policy=policy)


def in_files(variables, folder):
    """The same settings, with each secret in a file."""
    moved = {}
    for name, value in variables.items():
        if value.startswith("secret-"):
            (folder / name).write_text(f"{value}\n")
            name, value = f"{name}_FILE", str(folder / name)
        moved[name] = value
    return moved


def assert_no_secret(text):
    assert not [secret for secret in (PASSWORD, KEY_PASSWORD, TOKEN, HOOK) if secret in text]


@pytest.mark.parametrize("way", ["sasl", "tls"])
def test_the_documented_acls_suffice_and_no_secret_shows(secured, pipeline, way, tmp_path):
    variables = getattr(secured, way)() | webhook() | {"HELIOS_TOKEN": TOKEN}
    secured.grant(pipeline, acls(optional=False))
    if way == "sasl":  # Secrets in variables, and Helios makes its topics.
        secured.grant(pipeline, acls(optional=True))
    else:  # Secrets in files, and Helios may not make topics.
        create_topics(pipeline)
        variables = in_files(variables, tmp_path)
    pipeline.produce(["no event"])

    flags = ["--brokers", variables["HELIOS_BROKERS"], "--kafka", "debug=conf,security,broker"]
    worker = pipeline.start(*flags, "--incidents", "--log-style", "json", env=variables).await_ready()
    worker.await_metric("helios_events_read_total", 2)
    worker.await_log("for the group notify-webhook")
    for path in (*PATHS, "/", "/missing"):
        for headers in ({}, {"Authorization": f"Bearer {TOKEN}"}):
            assert_no_secret(fetch(worker.url + path, headers)[1])
    worker.stop()
    assert "password" in worker.log  # librdkafka printed its settings.
    assert_no_secret(worker.log)

    drain(pipeline, variables)
    assert [(one["entity"], one["requests"]) for one in pipeline.read()] == [("shop.example", 1)]
    assert len(pipeline.read("rejects")) == 1
    for file in filter(Path.is_file, (tmp_path / "a").rglob("*")):
        assert_no_secret(file.read_text(errors="replace"))


@pytest.mark.parametrize("missing", acls(optional=False), ids=lambda row: f"{row[3]}-{row[0]}-{row[1]}")
def test_each_acl_is_needed_and_its_lack_is_explained(secured, pipeline, missing, caplog):
    create_topics(pipeline)
    secured.grant(pipeline, [row for row in acls(optional=False) if row != missing])
    resource = missing[0].removesuffix("Id")
    with pytest.raises(HeliosError, match=rf"(?i)^Kafka refused: .*{resource}.* Grant the ACLs that the .*$"):
        drain(pipeline, secured.sasl())
    gc.collect()  # asyncio logs a traceback when it collects an error that nobody looked at.
    assert "Traceback" not in caplog.text


def test_a_topic_that_it_may_not_create_is_described(secured, pipeline):
    secured.grant(pipeline, acls(optional=False))
    advice = rf"^Cannot create the topic {pipeline.app_id}-.* Have it created with partitions=1, cleanup"
    with pytest.raises(HeliosError, match=advice):
        drain(pipeline, secured.sasl())


def as_for_release_1_0(secured, pipeline):
    """Only what it needed is there, and is granted name by name. The log has an attack."""
    topics = [
        f"APP_ID-{name}" for name in ("recommendations", "windows", "counts", "state", "verdicts", "rejects")
    ]
    create_topics(pipeline, [name.replace("APP_ID", pipeline.app_id) for name in topics])
    rows = [("Topic", name, "literal", operation) for name in topics for operation in ("Read", "Write")]
    rows += [
        ("Group", f"APP_ID-{name}", "literal", "Read")
        for name in ("count", "rank", "reader", "notify-webhook")
    ]
    rows += [("TransactionalId", f"APP_ID-{name}", "prefixed", "Write") for name in ("count", "rank")]
    secured.grant(pipeline, [*rows, ("Topic", "LOG_TOPIC", "literal", "Read")])


def test_without_what_incidents_need_all_else_goes_on_and_each_lack_is_named(secured, pipeline, caplog):
    as_for_release_1_0(secured, pipeline)
    app, hours = pipeline.app_id, itertools.count(11)
    new = [f"{app}-{name}" for name in ("signals", "watch-state", "incidents")]

    def errors():
        caplog.clear()
        pipeline.produce(probes(next(hours) * HOUR))
        drain(pipeline, secured.sasl() | {"HELIOS_NOTIFY_INCIDENTS": "low", "HELIOS_WATCH_PARTITIONS": "1"})
        return " ".join(one.getMessage() for one in caplog.records if one.levelname == "ERROR")

    said = errors()
    assert all(
        f"Grant Read and Write on the topic {name}, with partitions=1, cleanup" in said for name in new
    )
    secured.grant(pipeline, [("Topic", "APP_ID-", "prefixed", "Read")])
    create_topics(pipeline, new[:2])
    said = errors()
    assert f"Grant Write on the topic {new[0]}." in said
    assert f"Cannot create the topic {new[2]}" in said
    secured.grant(pipeline, [("Topic", "APP_ID-", "prefixed", one) for one in ("Write", "Create")])
    assert f"Read on the group {app}-watch, and Write on the transactional ids {app}-watch-0" in errors()
    secured.grant(pipeline, [("Group", "APP_ID-watch", "literal", "Read")])
    assert "There are no incidents, and all else goes on. Kafka refused" in errors()
    secured.grant(pipeline, [("TransactionalId", "APP_ID-", "prefixed", "Write")])
    assert errors().endswith(f"It needs Read on the group {app}-notify-webhook-incidents.")

    assert [one["requests"] for one in pipeline.read()] == [1] + [12] * 5
    assert [one["requests"] for one in pipeline.incidents().values()] == [36]


def test_a_wrong_password_gives_one_line(secured, tmp_path):
    flags = ["--topic", "logs", "--http", "off", "--state-dir", tmp_path]
    (line,) = helios("run", *flags, expect=1, env=secured.sasl(f"{PASSWORD}-not")).stderr.splitlines()
    assert "Authentication failed" in line
    assert_no_secret(line)


@pytest.mark.parametrize(
    ("way", "change", "cause"),
    [
        ("sasl", {"ca": "stranger.pem"}, "certificate verify failed"),
        ("tls", {"name": "stranger"}, "Check the TLS and SASL settings"),
        ("tls", {"password": f"{KEY_PASSWORD}-not"}, "ssl.key.location"),
    ],
    ids=["unknown broker", "unknown client", "wrong key password"],
)
def test_wrong_certificates_are_explained(secured, pipeline, way, change, cause):
    with pytest.raises(HeliosError, match=cause) as raised:
        drain(pipeline, getattr(secured, way)(**change))
    assert "\n" not in str(raised.value)
    assert_no_secret(str(raised.value))
