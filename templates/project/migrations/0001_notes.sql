CREATE TABLE notes (
  id         integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  -- A note with no owner is shown to everyone.
  owner      uuid,
  body       text NOT NULL,
  created_at timestamptz NOT NULL DEFAULT now()
);

CREATE INDEX ON notes (owner);

INSERT INTO notes (body) VALUES ('Welcome to Squeal.');
