-- Stand-ins for what a Supabase database has before its first migration, so that such migrations load.
CREATE SCHEMA IF NOT EXISTS auth;
CREATE SCHEMA IF NOT EXISTS storage;
CREATE SCHEMA IF NOT EXISTS extensions;
CREATE EXTENSION IF NOT EXISTS pgcrypto WITH SCHEMA extensions;
CREATE EXTENSION IF NOT EXISTS "uuid-ossp" WITH SCHEMA extensions;

CREATE TABLE IF NOT EXISTS auth.users (
  id                 uuid PRIMARY KEY,
  aud                varchar(255),
  role               varchar(255),
  email              varchar(255),
  phone              text,
  email_confirmed_at timestamptz,
  last_sign_in_at    timestamptz,
  raw_app_meta_data  jsonb,
  raw_user_meta_data jsonb,
  created_at         timestamptz,
  updated_at         timestamptz
);

-- Columns are added apart from their tables, which an older embedded database has already.
ALTER TABLE auth.users
  ADD IF NOT EXISTS instance_id uuid,
  ADD IF NOT EXISTS encrypted_password varchar(255),
  ADD IF NOT EXISTS invited_at timestamptz,
  ADD IF NOT EXISTS confirmation_token varchar(255),
  ADD IF NOT EXISTS confirmation_sent_at timestamptz,
  ADD IF NOT EXISTS recovery_token varchar(255),
  ADD IF NOT EXISTS recovery_sent_at timestamptz,
  ADD IF NOT EXISTS email_change varchar(255),
  ADD IF NOT EXISTS email_change_token_new varchar(255),
  ADD IF NOT EXISTS email_change_token_current varchar(255),
  ADD IF NOT EXISTS email_change_sent_at timestamptz,
  ADD IF NOT EXISTS email_change_confirm_status smallint,
  ADD IF NOT EXISTS is_super_admin boolean,
  ADD IF NOT EXISTS phone_confirmed_at timestamptz,
  ADD IF NOT EXISTS phone_change text,
  ADD IF NOT EXISTS phone_change_token varchar(255),
  ADD IF NOT EXISTS phone_change_sent_at timestamptz,
  ADD IF NOT EXISTS confirmed_at timestamptz GENERATED ALWAYS AS (least(email_confirmed_at, phone_confirmed_at)) STORED,
  ADD IF NOT EXISTS banned_until timestamptz,
  ADD IF NOT EXISTS reauthentication_token varchar(255),
  ADD IF NOT EXISTS reauthentication_sent_at timestamptz,
  ADD IF NOT EXISTS is_sso_user boolean NOT NULL DEFAULT false,
  ADD IF NOT EXISTS deleted_at timestamptz,
  ADD IF NOT EXISTS is_anonymous boolean NOT NULL DEFAULT false;

CREATE TABLE IF NOT EXISTS auth.identities (
  id              uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  provider_id     text NOT NULL,
  user_id         uuid NOT NULL REFERENCES auth.users ON DELETE CASCADE,
  identity_data   jsonb NOT NULL,
  provider        text NOT NULL,
  last_sign_in_at timestamptz,
  created_at      timestamptz,
  updated_at      timestamptz,
  email           text GENERATED ALWAYS AS (lower(identity_data ->> 'email')) STORED
);
CREATE TABLE IF NOT EXISTS auth.sessions (
  id         uuid PRIMARY KEY,
  user_id    uuid NOT NULL REFERENCES auth.users ON DELETE CASCADE,
  created_at timestamptz,
  updated_at timestamptz,
  factor_id  uuid,
  aal        text,
  not_after  timestamptz,
  user_agent text,
  ip         inet
);
CREATE TABLE IF NOT EXISTS auth.mfa_factors (
  id            uuid PRIMARY KEY,
  user_id       uuid NOT NULL REFERENCES auth.users ON DELETE CASCADE,
  friendly_name text,
  factor_type   text NOT NULL,
  status        text NOT NULL,
  created_at    timestamptz NOT NULL,
  updated_at    timestamptz NOT NULL
);

CREATE OR REPLACE FUNCTION auth.jwt() RETURNS jsonb LANGUAGE sql STABLE
  AS $$ SELECT nullif(current_setting('request.jwt.claims', true), '')::jsonb $$;
CREATE OR REPLACE FUNCTION auth.uid() RETURNS uuid LANGUAGE sql STABLE AS $$ SELECT (auth.jwt() ->> 'sub')::uuid $$;
CREATE OR REPLACE FUNCTION auth.role() RETURNS text LANGUAGE sql STABLE AS $$ SELECT auth.jwt() ->> 'role' $$;
CREATE OR REPLACE FUNCTION auth.email() RETURNS text LANGUAGE sql STABLE AS $$ SELECT auth.jwt() ->> 'email' $$;

CREATE TABLE IF NOT EXISTS storage.buckets (
  id                 text PRIMARY KEY,
  name               text NOT NULL,
  owner              uuid,
  public             boolean DEFAULT false,
  file_size_limit    bigint,
  allowed_mime_types text[]
);
CREATE TABLE IF NOT EXISTS storage.objects (
  id        uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  bucket_id text REFERENCES storage.buckets,
  name      text,
  owner     uuid,
  owner_id  text,
  metadata  jsonb
);
ALTER TABLE storage.buckets
  ADD IF NOT EXISTS owner_id text,
  ADD IF NOT EXISTS avif_autodetection boolean DEFAULT false,
  ADD IF NOT EXISTS type text NOT NULL DEFAULT 'STANDARD',
  ADD IF NOT EXISTS created_at timestamptz DEFAULT now(),
  ADD IF NOT EXISTS updated_at timestamptz DEFAULT now();
ALTER TABLE storage.objects
  ADD IF NOT EXISTS path_tokens text[] GENERATED ALWAYS AS (string_to_array(name, '/')) STORED,
  ADD IF NOT EXISTS version text,
  ADD IF NOT EXISTS user_metadata jsonb,
  ADD IF NOT EXISTS created_at timestamptz DEFAULT now(),
  ADD IF NOT EXISTS updated_at timestamptz DEFAULT now(),
  ADD IF NOT EXISTS last_accessed_at timestamptz DEFAULT now();
CREATE OR REPLACE FUNCTION storage.foldername(name text) RETURNS text[] LANGUAGE sql IMMUTABLE
  AS $$ SELECT trim_array(string_to_array(name, '/'), 1) $$;
CREATE OR REPLACE FUNCTION storage.filename(name text) RETURNS text LANGUAGE sql IMMUTABLE
  AS $$ SELECT split_part(name, '/', -1) $$;
CREATE OR REPLACE FUNCTION storage.extension(name text) RETURNS text LANGUAGE sql IMMUTABLE
  AS $$ SELECT split_part(name, '.', -1) $$;

CREATE SCHEMA IF NOT EXISTS realtime;
CREATE TABLE IF NOT EXISTS realtime.messages (
  id        uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  topic     text NOT NULL,
  extension text NOT NULL,
  event     text,
  payload   jsonb,
  private   boolean DEFAULT false
);
CREATE OR REPLACE FUNCTION realtime.topic() RETURNS text LANGUAGE sql STABLE
  AS $$ SELECT nullif(current_setting('realtime.topic', true), '') $$;

GRANT USAGE ON SCHEMA auth, storage, realtime, extensions TO PUBLIC;

DO $$
DECLARE
  name text;
BEGIN
  FOREACH name IN ARRAY ARRAY['anon', 'authenticated', 'service_role'] LOOP
    CONTINUE WHEN to_regrole(name) IS NOT NULL;
    EXECUTE format('CREATE ROLE %I %s', name, CASE name WHEN 'service_role' THEN 'BYPASSRLS' ELSE '' END);
    EXECUTE format('ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO %I', name);
    EXECUTE format('ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON SEQUENCES TO %I', name);
  END LOOP;
  IF NOT EXISTS (SELECT FROM pg_publication WHERE pubname = 'supabase_realtime') THEN
    CREATE PUBLICATION supabase_realtime;
  END IF;
END $$;
