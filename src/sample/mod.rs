//! From raw trades to samples that a model can use: the print filter, stopping times and bars.

mod bars;
mod calendar;
mod feed_clock;
mod prints;
mod season;
mod sessions;
mod silence;
mod splits;
mod spreads;
mod stops;
mod stretch;

pub(crate) use bars::{OpenBar, OpenBars, PriceRange};
pub(crate) use calendar::{Calendar, Closure, Continuity, InferredSession, Schedule};
pub(crate) use feed_clock::{FeedClock, SLACK};
pub(crate) use prints::{Print, PrintFilter, is_price};
pub(crate) use season::{Bucket, Season};
pub(crate) use sessions::Sessions;
pub(crate) use silence::{Pace, Silence};
pub(crate) use splits::{Split, Splits, looks_like_split};
pub(crate) use spreads::Spreads;
pub(crate) use stops::StoppingTimes;
pub(crate) use stretch::{Reach, Stretch, bars_in};
