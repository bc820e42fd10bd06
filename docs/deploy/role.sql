-- Run this as the tables' owner, then set a password with \password squeal_server. It owns nothing, so policies bind it.
CREATE ROLE squeal_server LOGIN NOINHERIT;
GRANT USAGE ON SCHEMA public TO squeal_server;
GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO squeal_server;
GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO squeal_server;
ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO squeal_server;
ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT USAGE ON SEQUENCES TO squeal_server;
-- With jwt.roles: GRANT authenticated, anon TO squeal_server;
-- Ends what a killed server leaves behind. Keep both above your longest @timeout.
ALTER ROLE squeal_server SET statement_timeout = '60s';
ALTER ROLE squeal_server SET idle_in_transaction_session_timeout = '60s';
-- For background jobs. squeal migrate, run as the owner too, makes their tables in this schema.
CREATE SCHEMA IF NOT EXISTS squeal_jobs;
GRANT USAGE ON SCHEMA squeal_jobs TO squeal_server;
GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA squeal_jobs TO squeal_server;
ALTER DEFAULT PRIVILEGES IN SCHEMA squeal_jobs GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO squeal_server;
