//! Each venue's account: its signature, its units, and a poll that fails halfway.

use serde_json::{Value, json};

use super::broker::*;
use super::*;
use crate::support::mock::Server;

struct Desk {
    daemon: Daemon,
    _socket: Server,
}

/// A daemon with the account, and an empty feed for each of the venue's `markets`. Each feed is
/// called after its market, or else `feed`.
fn open(venue: &str, markets: &[Option<&str>], account: String) -> Desk {
    open_edited(venue, markets, account, |settings| settings)
}

fn open_edited(
    venue: &str,
    markets: &[Option<&str>],
    account: String,
    edit: impl Fn(String) -> String,
) -> Desk {
    let socket = Server::playing(Vec::new());
    let feed =
        |market: &Option<&str>| feed(market.unwrap_or("feed"), venue, *market, &socket.url());
    let settings = edit(String::from_iter(markets.iter().map(feed)) + &portfolio(&[account]));
    Desk {
        daemon: Daemon::start_with(&settings, with_secrets),
        _socket: socket,
    }
}

/// Makes an early answer of a poll flat and a later one fail, in an error that echoes the request.
/// The positions must stand, and the reason must have no secret.
#[track_caller]
fn fail_halfway(
    desk: &Desk,
    broker: &Broker,
    flat: (&'static str, Value),
    failing: (&'static str, u16),
) {
    let before = provenance(&desk.daemon)["positions"].clone();
    broker.answer_all([
        (flat.0, Answer::Json(flat.1)),
        (failing.0, Answer::Echo(failing.1)),
    ]);
    let problem = wait_for_problem(&desk.daemon, "keeps its last positions");
    assert_has(&problem, &[&format!("HTTP {}", failing.1), "refused"]);
    assert_eq!(provenance(&desk.daemon)["positions"], before);
    broker.assert_no_secret_in(&(problem + &desk.daemon.log()));
}

#[test]
fn binance_sums_its_wallets_and_hedges_and_takes_contract_sizes_from_the_venue() {
    let broker = Broker::start("binance");
    let spot = json!([{"asset": "BTC", "free": "0.5", "locked": "0.25"}]);
    let usd_margined = json!([
        {"symbol": "BTCUSDT", "positionAmt": "3", "positionSide": "LONG"},
        {"symbol": "BTCUSDT", "positionAmt": "-1", "positionSide": "SHORT"},
        {"symbol": "ETHUSDT", "positionAmt": "-4", "positionSide": "BOTH", "marginAsset": "USDT",
         "isolatedMargin": "900", "unRealizedProfit": "-30"},
    ]);
    let coin_margined = json!([
        {"symbol": "BTCUSD_PERP", "positionAmt": "-20", "positionSide": "BOTH"},
        {"symbol": "ETHUSD_PERP", "positionAmt": "0", "positionSide": "BOTH"},
        {"symbol": "NEWUSD_PERP", "positionAmt": "5", "positionSide": "BOTH"},
    ]);
    let contract = json!({"symbol": "BTCUSD_PERP", "contractSize": 100, "baseAsset": "BTC", "quoteAsset": "USD"});
    let balance =
        |asset, settled, open| json!([{"asset": asset, "balance": settled, "crossUnPnl": open}]);
    broker
        .json(
            "/api/v3/account?omitZeroBalances=true",
            json!({"balances": spot}),
        )
        .json("/fapi/v3/positionRisk", usd_margined)
        .json("/fapi/v3/balance", balance("USDT", "1000", "50"))
        .json("/dapi/v1/positionRisk", coin_margined)
        .json("/dapi/v1/exchangeInfo", json!({"symbols": [contract]}))
        .json("/dapi/v1/balance", balance("BTC", "1", "0.125"));
    let markets = ["spot", "futures", "inverse"].map(Some);
    let desk = open("binance", &markets, broker.account(""));
    let held = json!({
        "BTC@cash": 1.875, "USDT@cash": 1020.0,
        "BTCUSDT@futures": 2.0, "ETHUSDT@futures": -4.0, "BTCUSD_PERP@inverse": -20.0,
    });
    wait_to_hold(&desk.daemon, &held);
    wait_for_problem(
        &desk.daemon,
        "NEWUSD_PERP in account binance is a contract whose size",
    );

    // A wallet that has answered once may not go missing.
    let (flat, failing) = (
        ("/fapi/v3/positionRisk", json!([])),
        ("/dapi/v1/positionRisk", 404),
    );
    fail_halfway(&desk, &broker, flat, failing);
}

#[test]
fn bybit_follows_its_cursors_and_a_page_that_fails_within_a_200_voids_the_poll() {
    const SECOND: &str = "/v5/position/list?category=linear&settleCoin=USDT&cursor=ETH%2C17%2C0";
    const THIRD: &str = "/v5/position/list?category=linear&settleCoin=USDT&cursor=a%26b";
    let broker = bybit(&[], &[]);
    let wallet = json!([
        {"coin": "USDT", "walletBalance": "1000", "spotBorrow": "200", "unrealisedPnl": "25", "equity": "9"},
        {"coin": "BTC", "walletBalance": "1", "spotBorrow": "", "unrealisedPnl": ""},
    ]);
    broker
        .answer(
            BYBIT_USDT,
            bybit_page(&[("BTCUSDT", 3.0), ("ETHUSDT", -8.0)], "ETH%2C17%2C0"),
        )
        .answer(
            SECOND,
            bybit_page(&[("ETHUSDT", -8.0), ("BTCUSDT", -1.0)], "a&b"),
        )
        .answer(THIRD, bybit_page(&[("SOLUSDT", 7.0)], ""))
        .answer(BYBIT_USDC, bybit_page(&[("ETHPERP", 1.5)], ""))
        .answer(BYBIT_INVERSE, bybit_page(&[("BTCUSD", -60_000.0)], ""))
        .json(
            BYBIT_WALLET,
            json!({"retCode": 0, "result": {"list": [{"coin": wallet}]}}),
        );
    let markets = ["linear", "inverse"].map(Some);
    let desk = open("bybit", &markets, broker.account(""));
    let held = json!({
        "BTCUSDT@linear": 2.0, "ETHUSDT@linear": -8.0, "SOLUSDT@linear": 7.0, "ETHPERP@linear": 1.5,
        "BTCUSD@inverse": -60_000.0, "USDT@cash": 825.0, "BTC@cash": 1.0,
    });
    wait_to_hold(&desk.daemon, &held);

    let flat = json!({"retCode": 0, "result": {"list": [], "nextPageCursor": "ETH%2C17%2C0"}});
    fail_halfway(&desk, &broker, (BYBIT_USDT, flat), (SECOND, 200));
}

#[test]
fn okx_turns_linear_contracts_into_coins_and_leaves_the_users_own_sizes_alone() {
    let broker = Broker::start("okx");
    let ok = |data: Value| json!({"code": "0", "msg": "", "data": data});
    let position = |name, kind, size, side| json!({"instId": name, "instType": kind, "pos": size, "posSide": side});
    let contract = |name, kind, size, multiple, unit| json!({"instId": name, "ctType": kind, "ctVal": size, "ctMult": multiple, "ctValCcy": unit});
    let positions = json!([
        position("BTC-USDT-SWAP", "SWAP", "50", "long"),
        position("BTC-USDT-SWAP", "SWAP", "150", "short"),
        position("ETH-USDT-SWAP", "SWAP", "-6", "net"),
        position("BTC-USD-SWAP", "SWAP", "-30", "net"),
        position("SOL-USDT", "MARGIN", "9", "net"),
        {"instId": "BTC-USD-301227-90000-C", "instType": "OPTION", "pos": "2", "posSide": "net",
         "ccy": "BTC", "optVal": "0.25"},
    ]);
    let contracts = json!([
        contract("BTC-USDT-SWAP", "linear", "0.01", "2", "BTC"),
        contract("ETH-USDT-SWAP", "linear", "0.25", "1", "ETH"),
        contract("BTC-USD-SWAP", "inverse", "100", "1", "USD"),
    ]);
    let details = json!([{"ccy": "BTC", "eq": "1.5", "cashBal": "1.125"}, {"ccy": "USDT", "eq": "-40", "cashBal": "-50"}]);
    broker
        .json("/api/v5/account/positions", ok(positions))
        .json("/api/v5/public/instruments?instType=SWAP", ok(contracts))
        .json("/api/v5/account/balance", ok(json!([{"details": details}])));
    let in_contracts =
        "[[instruments]]\nsymbol = 'ETH-USDT-SWAP'\nkind = 'future'\nmultiplier = 0.25\n";
    let desk = open_edited("okx", &[None], broker.account(""), |settings| {
        settings.replace("[]", "['ETH-USDT-SWAP']") + in_contracts
    });
    let held = json!({
        "BTC-USDT-SWAP@feed": -2.0, "ETH-USDT-SWAP@feed": -6.0, "BTC-USD-SWAP@feed": -30.0,
        "BTC@cash": 1.25, "USDT@cash": -40.0,
    });
    wait_to_hold(&desk.daemon, &held);
    let problem = wait_for_problem(&desk.daemon, "leave out");
    assert_has(
        &problem,
        &["BTC-USD-301227-90000-C", "only Deribit's", "SOL-USDT"],
    );

    let flat = ("/api/v5/account/positions", ok(json!([])));
    fail_halfway(&desk, &broker, flat, ("/api/v5/account/balance", 200));
    assert_eq!(
        broker.times_asked("/api/v5/public/instruments?instType=SWAP"),
        1
    );
}

#[test]
fn deribit_counts_linear_futures_in_coins_and_its_options_only_once() {
    const LIST: &str = "/api/v2/private/get_positions?currency=any";
    const SUMMARIES: &str = "/api/v2/private/get_account_summaries";
    let broker = Broker::start("deribit");
    let position = |name, direction, size: f64, coins: f64| json!({"instrument_name": name, "direction": direction, "size": size, "size_currency": coins});
    let positions = json!([
        position("BTC-PERPETUAL", "sell", -50_000.0, -0.5),
        position("ETH_USDC-PERPETUAL", "sell", 6_000.0, 2.0),
        position("BTC-27DEC30-90000-C", "buy", 3.0, 0.0),
        position("BTC-26DEC25", "zero", 0.0, 0.0),
    ]);
    let summaries = json!([
        {"currency": "BTC", "balance": 1.0, "equity": 1.75, "options_value": 0.5},
        {"currency": "USDC", "balance": 700.0, "equity": 700.0, "options_value": 0.0},
        {"currency": "XRP", "balance": 0.0, "equity": 0.0},
    ]);
    broker
        .json(LIST, json!({"result": positions}))
        .json(SUMMARIES, json!({"result": {"summaries": summaries}}));
    let desk = open("deribit", &[None], broker.account(""));
    let held = json!({
        "BTC-PERPETUAL@feed": -50_000.0, "ETH_USDC-PERPETUAL@feed": -2.0,
        "BTC-27DEC30-90000-C@feed": 3.0, "BTC@cash": 1.25, "USDC@cash": 700.0,
    });
    wait_to_hold(&desk.daemon, &held);
    fail_halfway(
        &desk,
        &broker,
        (LIST, json!({"result": []})),
        (SUMMARIES, 400),
    );
}

#[test]
fn alpaca_signs_a_short_by_its_side_and_names_what_it_cannot_value() {
    let broker = Broker::start("alpaca");
    let position = |name, class, size, side| json!({"symbol": name, "asset_class": class, "qty": size, "side": side});
    let positions = json!([
        position("AAPL", "us_equity", "10.5", "long"),
        position("BRK.B", "us_equity", "-3", "short"),
        position("TSLA", "us_equity", "4", "short"),
        position("BTCUSD", "crypto", "0.5", "long"),
        position("AAPL301218C00200000", "us_option", "1", "long"),
    ]);
    broker
        .json("/v2/positions", positions)
        .json("/v2/account", json!({"cash": "-250.5"}));
    // Alpaca shows its address with the version.
    let account = broker
        .account("")
        .replace(&broker.url(), &(broker.url() + "/v2"));
    let desk = open("alpaca", &[None], account);
    let held =
        json!({"AAPL@feed": 10.5, "BRK.B@feed": -3.0, "TSLA@feed": -4.0, "USD@cash": -250.5});
    wait_to_hold(&desk.daemon, &held);
    let problem = wait_for_problem(&desk.daemon, "leave out");
    assert_has(&problem, &["AAPL301218C00200000", "no symbol converts BTC"]);
    fail_halfway(
        &desk,
        &broker,
        ("/v2/positions", json!([])),
        ("/v2/account", 500),
    );
}

pub fn hyperliquid_state(equity: &str, positions: &[(&str, &str)]) -> Value {
    let row = |(coin, size): &(&str, &str)| json!({"position": {"coin": coin, "szi": size}});
    let positions = Vec::from_iter(positions.iter().map(row));
    json!({"assetPositions": positions, "marginSummary": {"accountValue": equity}})
}

#[test]
fn hyperliquid_reads_every_market_and_trusts_no_tokens_name() {
    let broker = Broker::start("hyperliquid");
    let tokens = json!([
        {"coin": "USDC", "total": "5"}, {"coin": "UBTC", "total": "0.25"}, {"coin": "SOL", "total": "9"},
    ]);
    broker
        .json(
            "clearinghouseState",
            hyperliquid_state("1000", &[("BTC", "-0.5"), ("kPEPE", "70")]),
        )
        .json("perpDexs", json!([null, {"name": "xyz"}]))
        .json(
            "clearinghouseState xyz",
            hyperliquid_state("200", &[("xyz:XYZ100", "2")]),
        )
        .json("userAbstraction", json!("default"))
        .json("spotClearinghouseState", json!({"balances": tokens}));
    let desk = open("hyperliquid", &[None], broker.account(""));
    let held = json!({
        "BTC@feed": -0.5, "kPEPE@feed": 70.0, "xyz:XYZ100@feed": 2.0,
        "USDC@cash": 1205.0, "BTC@cash": 0.25,
    });
    wait_to_hold(&desk.daemon, &held);
    wait_for_problem(&desk.daemon, "SOL in account hyperliquid is a spot token");
    let flat = ("clearinghouseState", hyperliquid_state("1000", &[]));
    fail_halfway(&desk, &broker, flat, ("clearinghouseState xyz", 500));
}
