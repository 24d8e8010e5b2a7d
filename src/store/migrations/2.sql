ALTER TABLE bars ADD COLUMN high REAL;
ALTER TABLE bars ADD COLUMN low REAL;

-- Positions from the API are kept as they were given, and with their time, so that a split which
-- is announced later can tell whether they were counted before it or after.
ALTER TABLE positions ADD COLUMN units_as_set REAL;
ALTER TABLE positions ADD COLUMN set_ms INTEGER;

-- Version 1 kept only the units at each symbol's last price. A portfolio whose units differ from
-- those in the settings got them from the API, or from a split, which comes to the same.
WITH last_prices AS MATERIALIZED (
    SELECT feed, symbol, max(end_ms) - 1 AS time_ms FROM bars WHERE kind = 'traded' GROUP BY feed, symbol
)
UPDATE positions
SET units_as_set = units,
    set_ms = coalesce(
        (SELECT max(time_ms) FROM last_prices
         WHERE positions.symbol IN (symbol, symbol || '@' || feed)),
        0)
WHERE portfolio IN (SELECT portfolio FROM positions WHERE units IS NOT units_in_settings);
