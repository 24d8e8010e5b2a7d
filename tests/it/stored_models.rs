//! Every kind of model resumes from a file that volmon 0.1.0 wrote.
//!
//! `tests/fixtures/store/models/` holds a database for each case, and what that version published
//! about it. `Case::write_fixtures` made them: it ran the binary of commit d436b5b against the seeded
//! mock exchange until every model had been fitted, and stopped it. To write them again, name that
//! binary:
//!
//! ```sh
//! VOLMON_WRITE_MODELS_WITH=/path/to/volmon cargo test --test it stored_models -- --skip without_its
//! ```

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::Signal;
use rusqlite::{Connection, OptionalExtension};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::daemon::Daemon;
use crate::support::exchange::Exchange;

/// The minutes of trades after the restart.
const FURTHER_MINUTES: i64 = 10;

/// Room for another platform's `exp` and `ln`. A refit moves the figures by percents.
const RELATIVE_TOLERANCE: f64 = 1e-9;

/// Numbers from a snapshot, by a name such as `AAA/garch/beta1`.
type Figures = BTreeMap<String, f64>;

/// What the binary that wrote a file published.
#[derive(Serialize, Deserialize)]
struct Published {
    /// The parameters and the record, before it stopped.
    stopped: Figures,
    /// Those and the risk figures, once it had started again from the file.
    resumed: Figures,
    /// See [`later`].
    later: Figures,
}

/// A stretch of the market before the stop.
#[derive(Clone, Copy)]
enum Minutes {
    Trading(i64),
    Closed(i64),
}

struct Case {
    name: &'static str,
    covariance: &'static str,
    /// More keys of `[models]`, and then any other sections.
    settings: &'static str,
    /// The market until every model has had its only fit.
    history: &'static [Minutes],
}

/// The minutes between the fit and the stop. They move the window on, so that a new fit on the
/// stored bars cannot arrive at the stored parameters.
const MINUTES_AFTER_FIT: i64 = 20;

impl Case {
    fn of_covariance(covariance: &'static str) -> Self {
        Self {
            name: covariance,
            covariance,
            settings: "",
            history: &[Minutes::Trading(125)],
        }
    }

    fn fixture(&self, extension: &str) -> PathBuf {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/store/models");
        let stem = self.name.replace('(', "-").replace(')', "");
        folder.join(stem).with_extension(extension)
    }

    /// Starts `program` on `database`, or on a new one.
    fn start(&self, program: &OsStr, exchange: &Exchange, database: Option<&Path>) -> Daemon {
        let settings = format!(
            "storage.path = 'volmon.db'\nrisk.horizons = ['1m']\n{}\
             [models]\nwindow = 120\nmin_observations = 120\nrefit_every = 100000\n\
             covariance = '{}'\n{}",
            exchange.settings(),
            self.covariance,
            self.settings
        );
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("volmon.toml"), settings).unwrap();
        if let Some(database) = database {
            let copy = folder.path().join("volmon.db");
            fs::copy(database, &copy).unwrap();
            cancel_downtime(&copy);
        }
        let mut command = Command::new(program);
        command.env_clear().args(["run", "--config", "volmon.toml"]);
        let daemon = Daemon::spawn(command, folder);
        daemon.wait_until_ready();
        daemon
    }

    /// An exchange that stands where it stood at the stop.
    fn exchange_at_stop(&self) -> Exchange {
        let mut exchange = Exchange::start();
        for &(Minutes::Trading(minutes) | Minutes::Closed(minutes)) in self.history {
            exchange.simulate(minutes);
        }
        exchange.simulate(MINUTES_AFTER_FIT);
        exchange
    }

    fn write_fixtures(&self, program: &OsStr) {
        let mut exchange = Exchange::start();
        let mut daemon = self.start(program, &exchange, None);
        for &stretch in self.history {
            match stretch {
                Minutes::Trading(minutes) => drop(exchange.play(&daemon, minutes)),
                Minutes::Closed(minutes) => drop(exchange.simulate(minutes)),
            }
        }
        daemon.wait_for("the fit", |metrics| {
            metrics.sum("volmon_model_fitted", &[("model", self.covariance)]) > 0.0
        });
        exchange.play(&daemon, MINUTES_AFTER_FIT);
        let stopped = parameters_and_record(&daemon.snapshot());
        daemon.stop(Signal::SIGTERM);
        let database = self.fixture("db");
        fs::create_dir_all(database.parent().unwrap()).unwrap();
        fs::copy(daemon.path("volmon.db"), &database).unwrap();
        Connection::open(&database)
            .unwrap()
            .execute_batch("PRAGMA journal_mode = DELETE; PRAGMA page_size = 1024; VACUUM")
            .unwrap();

        let mut exchange = self.exchange_at_stop();
        let mut daemon = self.start(program, &exchange, Some(&database));
        let resumed = figures(&daemon.snapshot());
        let published = Published {
            stopped,
            resumed,
            later: later(&mut exchange, &mut daemon),
        };
        let text = serde_json::to_string_pretty(&published).unwrap();
        fs::write(self.fixture("json"), text + "\n").unwrap();
    }

    fn published(&self) -> Published {
        serde_json::from_slice(&fs::read(self.fixture("json")).unwrap()).unwrap()
    }

    /// Resumes from the stored file, and returns what its writer published.
    fn assert_resumes(&self) -> Published {
        if let Some(program) = std::env::var_os("VOLMON_WRITE_MODELS_WITH") {
            self.write_fixtures(&program);
        }
        let published = self.published();
        let mut exchange = self.exchange_at_stop();
        let mut daemon = self.start(this_build(), &exchange, Some(&self.fixture("db")));
        assert!(!daemon.log().contains("cannot use"), "{}", daemon.log());

        let snapshot = daemon.snapshot();
        assert_eq!(snapshot["covariance"]["name"], self.covariance);
        assert_eq!(snapshot["covariance"]["fitted"], true);
        let resumed = figures(&snapshot);
        self.assert_same("before the stop", &resumed, &published.stopped);
        self.assert_same("after the restart", &resumed, &published.resumed);

        let later = later(&mut exchange, &mut daemon);
        self.assert_same("after more trades", &later, &published.later);
        assert!(published.later["record/observations"] > published.resumed["record/observations"]);
        assert_ne!(
            published.later["AAA/volatility"],
            published.resumed["AAA/volatility"]
        );
        published
    }

    #[track_caller]
    fn assert_same(&self, when: &str, found: &Figures, expected: &Figures) {
        let different = differences(found, expected);
        assert!(different.is_empty(), "{} {when}: {different:#?}", self.name);
    }
}

/// A feed's clock runs on by the wall time since its last trade. The exchange goes on where it
/// stopped, so its trades would be late by the age of the file. This dates that trade to tomorrow.
fn cancel_downtime(database: &Path) {
    /// The key, and MessagePack's mark of an eight-byte number.
    const KEY: &[u8] = b"seen_at\xcf";
    let store = Connection::open(database).unwrap();
    let stored = store.query_row("SELECT state FROM checkpoint", [], |row| row.get(0));
    let Some(mut state): Option<Vec<u8>> = stored.optional().unwrap() else {
        return;
    };
    let place = state.windows(KEY.len()).position(|part| part == KEY);
    let tomorrow = jiff::Timestamp::now() + jiff::SignedDuration::from_hours(24);
    let nanos = u64::try_from(tomorrow.as_nanosecond()).unwrap();
    state[place.unwrap() + KEY.len()..][..8].copy_from_slice(&nanos.to_be_bytes());
    store
        .execute("UPDATE checkpoint SET state = ?", [state])
        .unwrap();
}

/// The parameters and the record after `FURTHER_MINUTES`, and the volatilities of the last bar in
/// the store. Those in the snapshot depend on how much of the open bar has gone by the wall clock.
fn later(exchange: &mut Exchange, daemon: &mut Daemon) -> Figures {
    exchange.play(daemon, FURTHER_MINUTES);
    let mut figures = parameters_and_record(&daemon.snapshot());
    daemon.stop(Signal::SIGTERM);
    let store = Connection::open(daemon.path("volmon.db")).unwrap();
    for (name, rows) in [
        ("AAA", "bars WHERE symbol = 'AAA'"),
        ("BBB", "bars WHERE symbol = 'BBB'"),
        ("desk", "portfolio_bars"),
    ] {
        let query = format!("SELECT volatility FROM {rows} ORDER BY end_ms DESC LIMIT 1");
        let volatility = store.query_row(&query, [], |row| row.get(0)).unwrap();
        figures.insert(format!("{name}/volatility"), volatility);
    }
    figures
}

fn this_build() -> &'static OsStr {
    OsStr::new(env!("CARGO_BIN_EXE_volmon"))
}

/// Each expected figure that is missing or has another value.
fn differences(found: &Figures, expected: &Figures) -> BTreeMap<String, String> {
    let mut different = BTreeMap::new();
    for (name, expected) in expected {
        let found = found.get(name).copied().unwrap_or(f64::NAN);
        let is_same = (found - expected).abs() <= RELATIVE_TOLERANCE * expected.abs();
        if !is_same {
            different.insert(name.clone(), format!("{found}, not {expected}"));
        }
    }
    different
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// Adds those of `keys` that `view` has.
fn copy(figures: &mut Figures, prefix: &str, view: &Value, keys: &[&str]) {
    for key in keys {
        if let Some(value) = view[key].as_f64() {
            figures.insert(format!("{prefix}/{key}"), value);
        }
    }
}

fn copy_parameters(figures: &mut Figures, owner: &str, model: &Value) {
    // A model that has had no fit runs on provisional values, which a restart sets anew.
    if model["fitted"] != true {
        return;
    }
    for (name, value) in model["parameters"].as_object().into_iter().flatten() {
        let model = model["name"].as_str().unwrap();
        figures.insert(format!("{owner}/{model}/{name}"), value.as_f64().unwrap());
    }
}

/// What a stop does not change. The risk figures do change, as they lose the bar that was open.
fn parameters_and_record(snapshot: &Value) -> Figures {
    let mut figures = Figures::new();
    copy_parameters(&mut figures, "covariance", &snapshot["covariance"]);
    for symbol in items(&snapshot["symbols"]) {
        let name = symbol["symbol"].as_str().unwrap();
        let durations = items(&symbol["duration_models"]).map(|view| &view["model"]);
        let models = items(&symbol["volatility_models"]).chain(durations);
        for model in models.chain([&symbol["level"]["model"]]) {
            copy_parameters(&mut figures, name, model);
        }
    }
    let record = &snapshot["portfolios"][0]["risk"][0]["record"];
    copy(
        &mut figures,
        "record",
        record,
        &["observations", "breaches"],
    );
    figures
}

fn figures(snapshot: &Value) -> Figures {
    let mut figures = parameters_and_record(snapshot);
    for symbol in items(&snapshot["symbols"]) {
        let name = symbol["symbol"].as_str().unwrap();
        copy(
            &mut figures,
            name,
            symbol,
            &["volatility", "overnight_volatility"],
        );
        copy(
            &mut figures,
            name,
            &symbol["level"],
            &["traded_value", "shifts"],
        );
    }
    let pair = &snapshot["correlations"][0];
    copy(&mut figures, "pair", pair, &["correlation", "hedge_ratio"]);
    figures
}

#[test]
fn each_covariance_model_resumes() {
    for name in [
        "ccc",
        "eccc",
        "dcc",
        "cdcc",
        "adcc",
        "tse-tsui",
        "ogarch",
        "ogarch(second-pass)",
        "ewma",
        "scalar-bekk",
        "diagonal-bekk",
        "bekk",
        "diagonal-vech",
        "vech",
    ] {
        let published = Case::of_covariance(name).assert_resumes();
        assert!(published.resumed["pair/correlation"] > 0.3, "{name}");
    }
}

#[test]
fn a_t_law_and_an_arma_mean_resume() {
    let case = Case {
        settings: "volatility = 'gjr(2,1)'\nmean = 'arma(2,1)'\ndist = 't'\n\
                   durations = ['acd-weibull']\nlevel = 'stopbreak'\n[clock]\nthreshold = 0.0005",
        name: "t-arma",
        ..Case::of_covariance("dcc")
    };
    let published = case.assert_resumes();
    for name in [
        "gjr(2,1)/nu",
        "gjr(2,1)/ar2",
        "gjr(2,1)/ma1",
        "acd-weibull/gamma",
        "stopbreak/gamma",
    ] {
        assert!(
            published.stopped.contains_key(&format!("AAA/{name}")),
            "{name}"
        );
    }
}

#[test]
fn trading_hours_resume_with_their_pattern_and_their_nights() {
    const SESSION: Minutes = Minutes::Trading(40);
    const NIGHT: Minutes = Minutes::Closed(24 * 60 - 40);
    let case = Case {
        settings: "[clock.trading_hours]\nzone = 'UTC'\nopen = '00:00'\nclose = '00:40'",
        history: &[
            SESSION,
            NIGHT,
            SESSION,
            NIGHT,
            SESSION,
            NIGHT,
            Minutes::Trading(8),
        ],
        name: "hours",
        ..Case::of_covariance("dcc")
    };
    let published = case.assert_resumes();
    assert!(published.resumed["AAA/overnight_volatility"] > 0.0);

    // The pattern is not published. Turning it off shows that the figures above depend on it.
    let flat = Case {
        settings: "[clock]\nseasonality = false\n\
                   [clock.trading_hours]\nzone = 'UTC'\nopen = '00:00'\nclose = '00:40'",
        ..case
    };
    let daemon = flat.start(
        this_build(),
        &flat.exchange_at_stop(),
        Some(&flat.fixture("db")),
    );
    let different = differences(&figures(&daemon.snapshot()), &published.resumed);
    assert!(different.contains_key("AAA/volatility"), "{different:#?}");
}

/// Shows that the tests above can tell a resumed model from one that was fitted again.
#[test]
fn without_its_checkpoint_a_file_gives_other_figures() {
    let case = Case::of_covariance("dcc");
    let published = case.published();
    let folder = TempDir::new().unwrap();
    let database = folder.path().join("bars.db");
    fs::copy(case.fixture("db"), &database).unwrap();
    Connection::open(&database)
        .unwrap()
        .execute_batch("DELETE FROM checkpoint")
        .unwrap();
    let daemon = case.start(this_build(), &case.exchange_at_stop(), Some(&database));
    let different = differences(&figures(&daemon.snapshot()), &published.resumed);
    for name in ["AAA/garch/omega", "AAA/volatility", "pair/correlation"] {
        assert!(different.contains_key(name), "{name}: {different:#?}");
    }
}
