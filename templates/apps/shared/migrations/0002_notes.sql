CREATE TABLE note (
  id         integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  owner      text NOT NULL REFERENCES "user" ON DELETE CASCADE,
  body       text NOT NULL,
  -- @file
  photo_key  text,
  created_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON note (owner, id);
