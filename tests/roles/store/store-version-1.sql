-- A store as schema version 1 wrote it. Every later gateway must open it, so it is never edited.
BEGIN TRANSACTION;
CREATE TABLE gateway_members (
            tenant TEXT NOT NULL, realm TEXT NOT NULL, user_id TEXT NOT NULL,
            role TEXT NOT NULL, defined TEXT NOT NULL, revision BIGINT NOT NULL,
            PRIMARY KEY (tenant, realm, user_id));
INSERT INTO "gateway_members" VALUES('1','users','7','writer','tenant',2);
CREATE TABLE gateway_notices (
            key TEXT PRIMARY KEY, value DOUBLE PRECISION NOT NULL, expires DOUBLE PRECISION NOT NULL,
            revision BIGINT NOT NULL);
CREATE TABLE gateway_roles (
            tenant TEXT NOT NULL, name TEXT NOT NULL, permissions TEXT NOT NULL, revision BIGINT NOT NULL,
            PRIMARY KEY (tenant, name));
INSERT INTO "gateway_roles" VALUES('1','writer','{"posts":{"read":true,"update":true}}',1);
CREATE TABLE gateway_shared (
            key TEXT PRIMARY KEY, value TEXT NOT NULL, expires DOUBLE PRECISION NOT NULL);
CREATE TABLE gateway_state (version BIGINT NOT NULL, revision BIGINT NOT NULL);
INSERT INTO "gateway_state" VALUES(1,2);
CREATE INDEX gateway_members_by_user ON gateway_members (realm, user_id);
CREATE INDEX gateway_notices_by_revision ON gateway_notices (revision);
COMMIT;
