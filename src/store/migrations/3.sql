-- The cascade's past by the hour. It is large and changes once an hour, so it is not in the
-- checkpoint, which is written every second.
CREATE TABLE hours (
    id    INTEGER PRIMARY KEY CHECK (id = 1),
    state BLOB    NOT NULL
);
