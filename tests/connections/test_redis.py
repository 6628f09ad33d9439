"""Redis through Sentinel, under other clients' URLs, and where it can never work."""

import time

import pytest
from redis import Redis

from gateway.config import ConfigError
from gateway.engine.locks.redis_locks import RedisLocks
from gateway.role_settings import RoleSettings
from gateway.roles.backend import open_backend
from gateway.roles.records import Event
from tests.roles.support import settings_for
from tests.runtime.support import until
from tests.upstreams.process import HOST, free_port
from tests.upstreams.redis import running_redis, running_sentinel


class Row(bytes):
    def digest(self):
        return self


@pytest.fixture
def node(stack):
    async def start(url):
        return (await stack.enter_async_context(open_backend(RoleSettings(redis=url)))).invalidations

    return start


def revocation(key):
    return [Event(key, 1.0, time.time() + 600)]


async def test_revocations_and_locks_follow_a_failover(node, stack, tmp_path):
    master = stack.enter_context(running_redis(tmp_path, "--repl-diskless-sync-delay", "0"))
    replica = stack.enter_context(running_redis(tmp_path, "--replicaof", HOST, str(master.port)))
    await until(lambda: replica.call("ROLE")[3] == b"connected")
    port = stack.enter_context(running_sentinel(tmp_path, master, "requirepass word"))
    url = f"redis+sentinel://{HOST}:{free_port()},{HOST}:{port}/main/2?sentinel_password=word"
    first, second, alarms = await node(url), await node(url), []
    locks = [await stack.enter_async_context(RedisLocks(url, alarms.append)) for _ in range(2)]
    await first.post(revocation("before"))
    await until(lambda: second.value("before"))
    with Redis(HOST, port, password="word") as sentinel:
        await until(lambda: [each for each in sentinel.sentinel_slaves("main") if each["master-port"]])

    master.stop()
    await first.post(revocation("during"))

    await until(lambda: second.value("during"))
    late = await node(url)
    await until(lambda: late.value("before") and late.value("during"))
    assert b"db2" in str(replica.call("INFO", "keyspace")).encode()

    async def kept_apart():
        row = Row(str(time.time_ns())[-16:].encode())
        return [await each.try_lock(row) for each in locks] == [True, False]

    await until(kept_apart)


async def test_other_clients_urls(node, redis):
    for url in (f"{redis.url}?family=0", redis.url.replace("redis", "valkey") + "/1?ssl=false"):
        assert (await node(url)).redis.is_up


async def test_tls_with_a_private_authority(node, stack, tmp_path, certificate, caplog):
    port, (cert, key) = free_port(), map(str, certificate)
    tls = [
        "--tls-port",
        str(port),
        "--tls-cert-file",
        cert,
        "--tls-key-file",
        key,
        "--tls-auth-clients",
        "no",
    ]
    stack.enter_context(running_redis(tmp_path, *tls))

    assert (await node(f"redis://{HOST}:{port}?ssl=true&ssl_ca_certs={cert}")).redis.is_up
    assert (await node(f"rediss://{HOST}:{port}?ssl_cert_reqs=CERT_NONE")).redis.is_up
    assert not (await node(f"rediss://{HOST}:{port}")).redis.is_up
    assert "missing from `ssl_ca_certs`" in caplog.text


@pytest.mark.parametrize(
    ("command", "login", "cause"),
    [
        ("ACL SETUSER app on >SECRET ~* +@all", "app:SECRET@", "the user lacks a permission"),
        ("ACL SETUSER app on >SECRET ~* &* +@all -publish", "app:SECRET@", "the user lacks a permission"),
        ("ACL SETUSER app on >other ~* &* +@all", "app:SECRET@", "the user or password is wrong"),
        ("CONFIG SET maxmemory 1", "", "it is at its maxmemory"),
        ("REPLICAOF 127.0.0.1 {unused}", "", "it is a read-only replica"),
    ],
)
async def test_a_lasting_fault_is_named_at_start(node, redis, caplog, command, login, cause):
    redis.call(*command.format(unused=free_port()).split())

    link = (await node(redis.url.replace("//", f"//{login}"))).redis

    assert f"Redis cannot be used: {cause}" in caplog.text
    assert link.fault.is_lasting and not link.is_up
    assert "SECRET" not in caplog.text


async def test_the_documented_permissions_are_enough_and_scripts_are_missed(node, redis, caplog):
    redis.call("ACL", "SETUSER", "app", "on", ">word", "~gateway:*", "&gateway:*", "+@all", "-@dangerous")
    url = redis.url.replace("//", "//app:word@")
    assert (await node(url)).redis.is_up and not caplog.text

    redis.call("ACL", "SETUSER", "app", "-eval")
    assert (await node(url)).redis.is_up
    assert "may not run EVAL" in caplog.text


async def test_a_sentinels_own_port_is_named(node, redis, stack, tmp_path, caplog):
    await node(f"redis://{HOST}:{stack.enter_context(running_sentinel(tmp_path, redis))}")

    assert "write redis+sentinel://" in caplog.text


async def test_a_cluster_is_named_on_each_of_its_nodes(node, stack, tmp_path):
    buses = [str(free_port()) for _ in range(2)]
    options = ("--cluster-enabled", "yes", "--cluster-config-file")
    servers = [
        stack.enter_context(running_redis(tmp_path, *options, f"{bus}.conf", "--cluster-port", bus))
        for bus in buses
    ]
    servers[0].call("CLUSTER", "ADDSLOTSRANGE", "0", "8191")
    servers[1].call("CLUSTER", "ADDSLOTSRANGE", "8192", "16383")
    servers[0].call("CLUSTER", "MEET", HOST, str(servers[1].port), buses[1])
    await until(lambda: all("cluster_state:ok" in str(each.call("CLUSTER", "INFO")) for each in servers))

    for server in servers:
        assert "Redis Cluster" in (await node(server.url)).redis.fault.cause


async def test_evicted_revocations_are_written_back(node, redis, caplog):
    redis.call("CONFIG", "SET", "maxmemory", "100mb", "maxmemory-policy", "allkeys-lru")
    running = await node(redis.url)
    assert "Redis may evict revocations" in caplog.text
    await running.post(revocation("ended"))
    await until(redis.events)

    redis.call("DEL", "gateway:notices")  # Eviction takes this key and leaves the others.
    late = await node(redis.url)  # It makes the set anew, without the revocation.

    await until(lambda: late.value("ended") and redis.events())


@pytest.mark.parametrize(
    ("url", "named"),
    [
        ("redis://:SECRET@cache?pool_size=1", "`pool_size` is not supported"),
        ("redis://cache?socket_timeout=SECRET", "socket_timeout"),
        ("redis://cache?ssl_ca_certs=SECRET", "needs rediss://"),
        ("rediss://cache?ssl_cert_reqs=SECRET", "`ssl_cert_reqs` is one of"),
        ("redis://:a?SECRET=b@cache", "expected a URL"),
        ("redis://:SECRET@one,two", "expected a URL"),
        ("redis+sentinel://:SECRET@one,two", "MASTER"),
    ],
)
def test_a_bad_option_is_named_at_load(tmp_path, url, named):
    with pytest.raises(ConfigError, match=named) as refused:
        settings_for(tmp_path, {"redis": url})
    assert "SECRET" not in str(refused.value)


async def test_options_that_an_application_shares_with_the_gateway(node, redis):
    url = f"{redis.url}?decode_responses=True&encoding_errors=strict&retry_on_error=TimeoutError"
    first, second = await node(url), await node(url)

    await first.post(revocation("ended"))

    await until(lambda: second.value("ended"))
