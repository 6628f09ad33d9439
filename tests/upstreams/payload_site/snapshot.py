"""Puts a running server's PostgreSQL database and uploads back as they were."""

from pathlib import Path

from tests.upstreams.postgres import Postgres

_SAVE = """
CREATE SCHEMA saved;
CREATE TABLE saved._sequences AS
  SELECT sequencename, last_value FROM pg_sequences WHERE schemaname = 'public';
DO $$ DECLARE name text; BEGIN
  FOR name IN SELECT tablename FROM pg_tables WHERE schemaname = 'public' LOOP
    EXECUTE format('CREATE TABLE saved.%1$I AS TABLE public.%1$I', name);
  END LOOP;
END $$
"""
# As a replica, the session checks no foreign keys, so the order of the tables does not matter.
_RESTORE = """
SET session_replication_role = replica;
DO $$ DECLARE name text; BEGIN
  FOR name IN SELECT tablename FROM pg_tables WHERE schemaname = 'public' LOOP
    EXECUTE format('DELETE FROM public.%1$I; INSERT INTO public.%1$I TABLE saved.%1$I', name);
  END LOOP;
END $$;
SELECT setval(quote_ident(sequencename), coalesce(last_value, 1), last_value IS NOT NULL)
  FROM saved._sequences
"""


class PostgresSnapshot:
    def __init__(self, server: Postgres, database: str, uploads: list[Path]) -> None:
        self._server = server
        self._database = database
        self._uploads = uploads
        self._files = {path: path.read_bytes() for path in self._uploaded_files()}
        server.execute(database, _SAVE)

    def restore(self) -> None:
        self._server.execute(self._database, _RESTORE)
        for path in self._uploaded_files():
            path.unlink()
        for path, content in self._files.items():
            path.write_bytes(content)

    def _uploaded_files(self) -> list[Path]:
        return [path for folder in self._uploads for path in folder.rglob("*") if path.is_file()]
