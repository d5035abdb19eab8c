"""The brokers that a cluster is known to have, so that no client depends on the one in --brokers."""

from typing import Self

from confluent_kafka.admin import ClusterMetadata
from pydantic import BaseModel


class KnownBrokers(BaseModel, frozen=True):
    """`given` is the value of --brokers that led to them."""

    given: str
    cluster_id: str = ""
    addresses: dict[int, str] = {}

    @property
    def bootstrap(self) -> str:
        return ",".join(dict.fromkeys([*self.given.split(","), *self.addresses.values()]))

    def with_news(self, cluster: ClusterMetadata) -> Self:
        """Metadata leaves out a broker that is down, which may yet be the first to come back."""
        cluster_id = cluster.cluster_id or ""
        addresses = dict(self.addresses) if cluster_id == self.cluster_id else {}
        for number, broker in cluster.brokers.items():
            host = f"[{broker.host}]" if ":" in str(broker.host) else broker.host
            addresses[number] = f"{host}:{broker.port}"
        return type(self)(given=self.given, cluster_id=cluster_id, addresses=addresses)
