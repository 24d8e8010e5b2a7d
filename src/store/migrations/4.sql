-- All of a portfolio's positions, each time that any of them changes. A portfolio that holds
-- nothing has one row, with an empty symbol.
CREATE TABLE position_history (
    portfolio TEXT    NOT NULL,
    time_ms   INTEGER NOT NULL,
    symbol    TEXT    NOT NULL,
    units     REAL    NOT NULL,
    source    TEXT    NOT NULL,
    PRIMARY KEY (portfolio, time_ms, symbol)
) WITHOUT ROWID;

CREATE TABLE alert_history (
    starts_ms INTEGER NOT NULL,
    labels    TEXT    NOT NULL,
    name      TEXT    NOT NULL,
    severity  TEXT    NOT NULL,
    summary   TEXT    NOT NULL,
    ends_ms   INTEGER,
    ending    TEXT,
    PRIMARY KEY (starts_ms, labels)
) WITHOUT ROWID;

-- In money and at every horizon, which portfolio_bars is not.
CREATE TABLE portfolio_history (
    time_ms     INTEGER NOT NULL,
    portfolio   TEXT    NOT NULL,
    horizon_ms  INTEGER NOT NULL,
    confidence  REAL    NOT NULL,
    currency    TEXT    NOT NULL,
    var         REAL    NOT NULL,
    gross_value REAL    NOT NULL,
    profit      REAL,
    PRIMARY KEY (time_ms, portfolio, horizon_ms, confidence)
) WITHOUT ROWID;

-- What explain compares the present with.
CREATE TABLE risk_states (
    time_ms   INTEGER NOT NULL,
    portfolio TEXT    NOT NULL,
    state     BLOB    NOT NULL,
    PRIMARY KEY (time_ms, portfolio)
) WITHOUT ROWID;

-- No digest that was due up to this time is still owed.
CREATE TABLE digest (
    id       INTEGER PRIMARY KEY CHECK (id = 1),
    until_ms INTEGER NOT NULL
);
