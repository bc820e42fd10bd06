CREATE TABLE notes (
  id         INTEGER PRIMARY KEY,
  -- A note with no owner is shown to everyone.
  owner      UUID,
  body       TEXT NOT NULL,
  created_at TIMESTAMPTZ NOT NULL DEFAULT CURRENT_TIMESTAMP
);

CREATE INDEX notes_owner ON notes (owner);

INSERT INTO notes (body) VALUES ('Welcome to Squeal.');
