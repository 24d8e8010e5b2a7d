//! A Binance look-alike that writes frames several times faster than anything reads them.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::support::mock::now_millis;

/// A text frame's header, then a trade whose digits are overwritten in place.
const TEMPLATE: &[u8] = br#"..{"e":"trade","E":0000000000000,"s":"S000USDT","t":1000000000,"p":"00000.00000000","q":"0.01250000","T":0000000000000,"m":true,"M":true}"#;
pub const START_CENTS: i64 = 5_000_000;

pub fn symbol(index: usize) -> String {
    format!("S{index:03}USDT")
}

pub struct Listener(TcpListener);

impl Listener {
    pub fn new() -> Self {
        Self(TcpListener::bind("127.0.0.1:0").unwrap())
    }

    pub fn url(&self) -> String {
        format!("ws://{}", self.0.local_addr().unwrap())
    }

    /// Waits for a reader of this many symbols.
    pub fn accept(&self, symbols: usize) -> Venue {
        let (stream, _) = self.0.accept().unwrap();
        stream.set_nodelay(true).unwrap();
        tokio_tungstenite::tungstenite::accept(&stream).unwrap();
        let after = |text: &str| {
            let found = TEMPLATE
                .windows(text.len())
                .position(|w| w == text.as_bytes());
            found.unwrap() + text.len()
        };
        Venue {
            stream,
            fields: [r#""E":"#, r#""s":"S"#, r#""t":1"#, r#""p":""#, r#""T":"#].map(after),
            cents: vec![START_CENTS; symbols],
            ids: vec![0; symbols],
            random: SmallRng::seed_from_u64(1),
            buffer: Vec::new(),
            sent: 0,
        }
    }
}

pub struct Venue {
    stream: TcpStream,
    fields: [usize; 5],
    cents: Vec<i64>,
    ids: Vec<i64>,
    random: SmallRng,
    buffer: Vec<u8>,
    /// Trades so far.
    pub sent: usize,
}

fn digits(place: &mut [u8], mut number: i64) {
    for digit in place.iter_mut().rev() {
        *digit = b'0' + (number % 10) as u8;
        number /= 10;
    }
}

impl Venue {
    /// Adds one trade to the next write.
    pub fn trade(&mut self, symbol: usize, cents: i64, millis: i64) {
        self.cents[symbol] = cents;
        self.ids[symbol] += 1;
        self.sent += 1;
        self.buffer.extend([0x81, 126]);
        let start = self.buffer.len();
        self.buffer.extend(TEMPLATE);
        let frame = &mut self.buffer[start..];
        frame[..2].copy_from_slice(&(TEMPLATE.len() as u16 - 2).to_be_bytes());
        let [sent, name, id, price, time] = self.fields;
        digits(&mut frame[sent..][..13], millis);
        digits(&mut frame[name..][..3], symbol as i64);
        digits(&mut frame[id..][..9], self.ids[symbol]);
        digits(&mut frame[price..][..5], cents / 100);
        digits(&mut frame[price + 6..][..2], cents % 100);
        frame.copy_within(sent..sent + 13, time);
    }

    /// Adds `count` trades at one time, symbol after symbol, each moving by up to `step` cents.
    fn walk(&mut self, count: usize, step: i64, millis: i64) {
        for _ in 0..count {
            let symbol = self.sent % self.cents.len();
            let cents = self.cents[symbol] + self.random.random_range(-step..=step);
            self.trade(symbol, cents, millis);
        }
    }

    pub fn flush(&mut self) {
        self.stream.write_all(&self.buffer).unwrap();
        self.buffer.clear();
    }

    /// Sends the last `bars` bars at once, so that the models have a history.
    pub fn history(&mut self, bars: i64, bar_millis: i64) {
        let now = now_millis();
        for quarter in (1..=bars * 4).rev() {
            self.walk(self.cents.len(), 300, now - quarter * bar_millis / 4);
            self.flush();
        }
    }

    /// Offers `rate` trades a second for `length`, in a write each millisecond, with `extra`
    /// called before each. Trades carry the time at which they were due, however late the reader
    /// takes them. It stops at the end of `length`, and gives how many were due but not sent.
    pub fn offer(
        &mut self,
        rate: f64,
        length: Duration,
        mut extra: impl FnMut(&mut Self),
    ) -> usize {
        let (start, start_millis) = (Instant::now(), now_millis());
        let mut sent = 0;
        loop {
            let elapsed = start.elapsed();
            let owed = (elapsed.as_secs_f64() * rate) as usize - sent;
            if elapsed >= length {
                return owed;
            }
            let count = owed.min(1_000);
            self.walk(
                count,
                3,
                start_millis + ((sent + count) as f64 / rate * 1e3) as i64,
            );
            sent += count;
            extra(self);
            self.flush();
            if count == owed {
                std::thread::sleep(Duration::from_millis(1));
            }
        }
    }
}
