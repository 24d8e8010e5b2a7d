use super::*;

const NAMES: [&str; 7] = ["A-X", "BAD1", "A-XY", "B", "BAD2", "C", "D"];

fn subscriptions(left_out: Refusals) -> Subscriptions {
    Subscriptions::new(NAMES.map(String::from).into(), 5, left_out)
}

/// Plays a venue that voids every request with a `BAD` symbol in it, and returns what it serves.
fn negotiate(
    subscriptions: &mut Subscriptions,
    now: Instant,
    with_ids: bool,
    mut void: impl FnMut(&mut Subscriptions, Answer, &str),
) -> Vec<String> {
    let mut served = Vec::new();
    while let Some((id, symbols)) = subscriptions.next_request(now) {
        assert!(symbols.len() <= 5 && id < 100);
        let symbols: Vec<String> = symbols.into_iter().map(String::from).collect();
        let answer = Answer::Request(with_ids.then_some(id));
        if let Some(bad) = symbols.iter().find(|symbol| symbol.starts_with("BAD")) {
            void(subscriptions, answer, bad);
        } else {
            served.extend(symbols);
            subscriptions.confirm(answer);
        }
    }
    assert_eq!(subscriptions.wanted().count(), 0);
    served.sort();
    served
}

fn refuse_the_bad(subscriptions: &mut Subscriptions, now: Instant) {
    negotiate(subscriptions, now, true, |own, answer, bad| {
        own.fail(answer, bad, now);
    });
}

/// The seconds, of the first so many, in which requests go out. `answer` gets the symbols of each.
fn seconds_with_requests(
    subscriptions: &mut Subscriptions,
    start: Instant,
    seconds: u64,
    answer: impl Fn(&mut Subscriptions, u64, Vec<String>, Instant),
) -> Vec<u64> {
    let mut found = Vec::new();
    for second in 0..seconds {
        let now = start + Duration::from_secs(second);
        subscriptions.review(now, |_| false);
        subscriptions.repeat_unanswered(now);
        while let Some((id, symbols)) = subscriptions.next_request(now) {
            let symbols = symbols.into_iter().map(String::from).collect();
            answer(subscriptions, id, symbols, now);
            found.push(second);
        }
    }
    found.dedup();
    found
}

#[test]
fn what_voids_a_request_is_singled_out_whether_or_not_the_venue_names_it() {
    let (good, now) = (["A-X", "A-XY", "B", "C", "D"], Instant::now());
    for (with_ids, named) in [(false, false), (false, true), (true, false), (true, true)] {
        let reason = |bad: &str| format!("no: [trade.{}]", if named { bad } else { "" });
        let (mut own, mut refused) = (subscriptions(Refusals::default()), Vec::new());
        let served = negotiate(&mut own, now, with_ids, |own, answer, bad| {
            refused.extend(own.fail(answer, &reason(bad), now));
        });
        refused.sort();
        assert_eq!(served, good);
        assert_eq!(refused, [id(1), id(4)]);

        let mut own = subscriptions(Refusals::default());
        let served = negotiate(&mut own, now, with_ids, |own, answer, bad| {
            own.repeated(answer, &reason(bad));
        });
        assert_eq!(served, good);
        assert!(own.is_confirmed(id(1)) && own.is_confirmed(id(4)));
    }
}

#[test]
fn a_busy_venue_is_asked_again_ever_more_slowly() {
    let mut own = subscriptions(Refusals::default());
    let asked = seconds_with_requests(&mut own, Instant::now(), 400, |own, _, _, now| {
        own.pause(now);
        own.pause(now);
    });
    assert_eq!(asked, [0, 1, 3, 7, 15, 31, 63, 127, 247, 367]);
}

#[test]
fn a_request_without_an_answer_is_made_again_unless_its_trades_arrive() {
    let (mut own, start) = (subscriptions(Refusals::default()), Instant::now());
    let asked = seconds_with_requests(&mut own, start, 300, |_, _, _, _| ());
    assert_eq!(asked, [0, 10, 30, 70, 150, 270]);
    let later = start + Duration::from_secs(1_000);
    own.review(later, |symbol| symbol != id(3));
    assert_eq!(own.repeat_unanswered(later), [id(3)]);
    assert_eq!(own.next_request(later).unwrap().1, ["B"]);
}

#[test]
fn a_refused_symbol_is_tried_again_alone_until_it_is_served() {
    let (mut own, start) = (subscriptions(Refusals::default()), Instant::now());
    refuse_the_bad(&mut own, start);
    let asked = seconds_with_requests(&mut own, start, 3_000, |own, id, symbols, now| {
        assert!(symbols == ["BAD1"] || symbols == ["BAD2"]);
        if now - start < Duration::from_secs(1_000) {
            own.fail(Answer::Request(Some(id)), "no", now);
        } else {
            own.confirm(Answer::Request(Some(id)));
        }
    });
    assert_eq!(asked, [60, 180, 420, 900, 1_800]);
    assert!(own.is_confirmed(id(1)) && own.refusal(id(1)).is_none());
}

#[test]
fn only_a_connection_that_ends_on_a_refusal_leaves_symbols_out_of_the_next() {
    let (mut own, now) = (subscriptions(Refusals::default()), Instant::now());
    refuse_the_bad(&mut own, now);
    let first_request = |ended| {
        let mut next = subscriptions(own.to_leave_out(ended));
        next.next_request(ended).unwrap().1.join(" ")
    };
    assert_eq!(first_request(now), "A-X A-XY B C D");
    assert_eq!(first_request(now + AFTERMATH), "A-X BAD1 A-XY B BAD2");
}

#[test]
fn only_a_whole_symbol_is_a_mention() {
    assert!(mentions("instId:BTC-USD doesn't exist", "BTC-USD"));
    assert!(!mentions("BTC-USDT, BTC-USD-SWAP, WBTC-USD", "BTC-USD"));
}

#[test]
fn what_an_answer_leaves_out_is_refused_unless_it_is_optional() {
    let names = ["A", "A-INDEX", "B", "A-IV"].map(String::from);
    let mut subscriptions = Subscriptions::new(names.into(), 5, Refusals::default())
        .with_optional(|name| name.contains('-'));
    let now = Instant::now();
    assert_eq!(subscriptions.next_request(now), Some((1, vec!["A", "B"])));
    assert_eq!(
        subscriptions.next_request(now),
        Some((2, vec!["A-INDEX", "A-IV"]))
    );
    subscriptions.confirm(Answer::Symbol(id(0)));
    assert_eq!(subscriptions.refuse_the_rest(1, "no", now), [id(2)]);
    // Neither silence nor a refusal makes it ask for the optional ones again.
    assert_eq!(subscriptions.repeat_unanswered(now + 2 * ACK_TIMEOUT), []);
    assert_eq!(subscriptions.refuse_the_rest(2, "no", now), []);
    subscriptions.review(now + LONGEST_RETRY, |_| false);
    assert_eq!(subscriptions.next_request(now), Some((3, vec!["B"])));
    assert_eq!(subscriptions.next_request(now), None);
}
