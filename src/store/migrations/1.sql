-- Columns that end in _ms hold milliseconds: since 1970 for a time. An unknown value is NULL.

CREATE TABLE bars (
    feed               TEXT    NOT NULL,
    symbol             TEXT    NOT NULL,
    bar_ms             INTEGER NOT NULL,
    end_ms             INTEGER NOT NULL,
    kind               TEXT    NOT NULL,
    open               REAL,
    close              REAL    NOT NULL,
    volume             REAL,
    trades             INTEGER NOT NULL,
    log_return         REAL,
    volatility         REAL,
    event_volatility   REAL,
    var                REAL,
    expected_shortfall REAL,
    PRIMARY KEY (feed, symbol, bar_ms, end_ms)
) WITHOUT ROWID;

CREATE TABLE portfolio_bars (
    end_ms             INTEGER NOT NULL,
    portfolio          TEXT    NOT NULL,
    bar_ms             INTEGER NOT NULL,
    log_return         REAL,
    volatility         REAL,
    var                REAL,
    expected_shortfall REAL,
    PRIMARY KEY (end_ms, portfolio, bar_ms)
) WITHOUT ROWID;

CREATE TABLE ledger (
    matured_ms         INTEGER NOT NULL,
    portfolio          TEXT    NOT NULL,
    confidence         REAL    NOT NULL,
    horizon            TEXT    NOT NULL,
    issued_ms          INTEGER NOT NULL,
    gross_value        REAL    NOT NULL,
    var                REAL    NOT NULL,
    expected_shortfall REAL    NOT NULL,
    loss               REAL    NOT NULL,
    breach             INTEGER NOT NULL,
    PRIMARY KEY (matured_ms, portfolio, confidence, horizon, issued_ms)
) WITHOUT ROWID;

CREATE TABLE parameters (
    feed      TEXT,
    symbol    TEXT,
    role      TEXT NOT NULL,
    model     TEXT NOT NULL,
    parameter TEXT NOT NULL,
    value     REAL NOT NULL
);

CREATE TABLE positions (
    portfolio         TEXT NOT NULL,
    symbol            TEXT NOT NULL,
    units             REAL,
    units_in_settings REAL,
    PRIMARY KEY (portfolio, symbol)
) WITHOUT ROWID;

CREATE TABLE outbox (
    id       INTEGER PRIMARY KEY,
    receiver TEXT    NOT NULL,
    sent     INTEGER NOT NULL,
    alert    TEXT    NOT NULL
);

CREATE TABLE checkpoint (
    id      INTEGER PRIMARY KEY CHECK (id = 1),
    version INTEGER NOT NULL,
    bar_ms  INTEGER NOT NULL,
    state   BLOB    NOT NULL
);

CREATE TABLE cluster (
    id         INTEGER PRIMARY KEY CHECK (id = 1),
    membership TEXT    NOT NULL
);
