CREATE TABLE person (
  id         integer PRIMARY KEY,
  name       text NOT NULL,
  email      text NOT NULL,
  age        integer NOT NULL,
  active     boolean NOT NULL,
  created_at timestamptz NOT NULL
);
INSERT INTO person
SELECT n, 'Person ' || n, 'person' || n || '@example.test', 18 + n % 60, n % 3 > 0, '2024-01-01Z'::timestamptz + n * interval '1.001 s'
FROM generate_series(1, 10000) n;

CREATE TABLE post (id integer PRIMARY KEY, person_id integer NOT NULL REFERENCES person, title text NOT NULL);
INSERT INTO post SELECT n, 1 + (n - 1) / 5, 'Post ' || n FROM generate_series(1, 5000) n;
CREATE INDEX ON post (person_id);

CREATE TABLE visit (id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, page text NOT NULL);
CREATE TABLE event (id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, page text NOT NULL, at timestamptz NOT NULL DEFAULT now());

CREATE ROLE member;
CREATE TABLE secret (id integer PRIMARY KEY, owner integer NOT NULL, body text NOT NULL);
INSERT INTO secret SELECT n, 1 + n % 100, 'Secret ' || n FROM generate_series(1, 1000) n;
CREATE INDEX ON secret (owner);
ALTER TABLE secret ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON secret USING (owner = (SELECT (current_setting('request.jwt.claims')::json ->> 'sub')::integer));
GRANT SELECT ON secret TO member;
