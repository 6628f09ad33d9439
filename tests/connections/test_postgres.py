"""The store behind a pooler, and under the URLs that hosted PostgreSQL hands out."""

import asyncio
import os
import shutil

import pytest

from gateway.config import ConfigError
from tests.roles.support import READ_POSTS, eventually, settings_for, stored_in
from tests.upstreams.pgbouncer import running_pgbouncer
from tests.upstreams.postgres import running_postgres
from tests.upstreams.process import HOST, free_port


async def works(service):
    await service.put_role("1", "reader", READ_POSTS)
    return [role.name for role in await service.roles("1")] == ["reader"]


async def test_replicas_share_a_pooled_connection_and_leave_nothing_on_it(
    open_service, postgres, stack, tmp_path
):
    url = stack.enter_context(running_pgbouncer(tmp_path, postgres))
    replicas = [await open_service(stored_in(url + more)) for more in ("", "&pgbouncer=true&schema=public")]

    await asyncio.gather(*(replicas[n % 2].put_member("1", str(n), "viewer") for n in range(20)))

    restarted = await open_service(stored_in(url + "&statement_cache_size=0"))
    assert [len(await each.members("1")) for each in (*replicas, restarted)] == [20] * 3
    left = (
        "SELECT current_setting('idle_in_transaction_session_timeout'), count(*) FROM pg_prepared_statements"
    )
    assert (await asyncio.to_thread(postgres.execute, url, left)).strip() == "0|0"


async def test_other_clients_parameters_and_several_hosts(open_service, postgres):
    url = postgres.new_database().replace("@", f"@{HOST}:{free_port()},")
    others = "connect_timeout=10&keepalives=1&gssencmode=disable&connection_limit=1&channel_binding=prefer"

    assert await works(await open_service(stored_in(f"{url}&{others}&options=-c%20work_mem%3D8MB")))


async def test_a_servers_setting_is_passed_on_with_a_warning(open_service, postgres, tmp_path):
    routes = stored_in(f"{postgres.new_database()}&work_mem=8MB&statement_timeout=9000")

    (warning,) = [each for each in settings_for(tmp_path, routes).warnings if "store URL" in each]

    assert "`work_mem`" in warning and "8MB" not in warning
    assert await works(await open_service(routes))


async def test_the_tables_go_into_the_schema_that_the_url_names(open_service, postgres):
    url = postgres.new_database()
    postgres.execute(url, 'CREATE SCHEMA "Own"')

    assert await works(await open_service(stored_in(url + "&schema=Own")))
    assert postgres.execute(url, 'SELECT name FROM "Own".gateway_roles').strip() == "reader"


async def test_tls(open_service, stack, certificate, monkeypatch, caplog):
    server = stack.enter_context(running_postgres())
    url = server.new_database()
    data = server.execute(url, "SHOW data_directory").strip()
    for file in certificate:
        shutil.chown(shutil.copy(file, data), os.stat(data).st_uid)
    server.execute(url, "ALTER SYSTEM SET ssl = on")
    server.stop()
    server.start()
    base = url.partition("?")[0]

    for query in ("sslmode=require&channel_binding=require", "ssl=true", "sslmode=no-verify"):
        assert await works(await open_service(stored_in(f"{base}?{query}")))
    assert "`channel_binding` is not supported" in caplog.text
    assert server.execute(url, "SELECT count(*) FROM pg_stat_ssl WHERE NOT ssl").strip() == "1"  # psql itself

    verifying = await open_service(stored_in(f"{base}?sslrootcert=system"))
    assert "the role store cannot be used: its certificate" in caplog.text
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate[0]))

    async def recovered():
        return verifying.store.database.fault is None

    await eventually(recovered)
    assert await works(verifying)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("/roles_", "/absent_", "the database does not exist"),
        ("gateway@", "stranger:SECRET@", "the server does not admit this user"),
        ("disable", "disable&schema=absent", "the schema does not exist"),
    ],
)
async def test_a_lasting_fault_is_named_at_start(open_service, postgres, caplog, old, new, cause):
    service = await open_service(stored_in(postgres.new_database().replace(old, new)))

    assert f"the role store cannot be used: {cause}" in caplog.text
    assert service.store.database.fault.is_lasting
    assert "SECRET" not in caplog.text


@pytest.mark.parametrize(
    ("query", "named"),
    [
        ("sslmod=SECRET", "`sslmod` is not supported"),
        ("sslmode=SECRET", "`sslmode` is one of"),
        ("gssencmode=require", "gssencmode"),
        ("sslrootcert=system&sslmode=require", "needs `sslmode=verify-full`"),
    ],
)
def test_a_parameter_that_cannot_work_is_named_at_load(tmp_path, query, named):
    with pytest.raises(ConfigError, match=named) as refused:
        settings_for(tmp_path, stored_in(f"postgresql://u:SECRET@{HOST}/x?{query}"))
    assert "SECRET" not in str(refused.value)
