//! Records seven real cores on a scripted field, faster than real time.
//!
//! The first rover stores a file every ten seconds. The last is its best peer in every way, until it
//! vanishes without warning.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::path::Path;
use std::time::{Duration, SystemTime};

use caravan_core::catalog::{Changes, Entry, Fact, Head};
use caravan_core::wire::Hello;
use caravan_core::*;
use caravan_policy::geo::{EastNorth, LatLon};
use caravan_policy::motion::Motion;
use caravan_policy::units::{Metres, MetresPerSec, Time};
use caravan_recorder::{Options, Recorder};

pub const NAMES: [&str; 7] = ["a", "b", "c", "d", "<script>e\u{1b}[2J", "f", "leaver"];
pub const SECONDS: u64 = 120;
pub const MBPS: f64 = 32.0;
const LEAVER: usize = 6;
/// When the leaver vanishes. It takes shards until then, but is too slow to finish.
const LEAVES_AT: u64 = 23;
const SHARD: u64 = 3_000_000;

struct Field {
    rovers: Vec<(Rover, Recorder)>,
    second: u64,
    events: VecDeque<(usize, Event)>,
    /// The first rover's, with the bytes that have arrived.
    transfers: BTreeMap<TransferId, (Transfer, u64)>,
}

pub fn record(folder: &Path, limit: u64) {
    let start = |(index, name): (u64, &str)| {
        let (rover, boot) = (RoverId(index), BootId(100 + index));
        let hello = Hello { rover, boot, name: name.into(), broadcasts: true, group: None };
        let start = Start { hello, settings: Settings::default(), heads: vec![], learned: None };
        let rover = Rover::new(Time::ZERO, start);
        // Their wall clocks are years apart.
        let date = SystemTime::UNIX_EPOCH + Duration::from_secs(index * 100_000_000);
        let recorder = Recorder::start(Options { folder: folder.into(), limit }, &rover, date);
        (rover, recorder.unwrap())
    };
    let rovers = (0..).zip(NAMES).map(start).collect();
    let mut field = Field { rovers, second: 0, events: [].into(), transfers: [].into() };
    for (index, other) in (1..NAMES.len()).flat_map(|peer| [(0, peer), (peer, 0)]) {
        let hello = field.rovers[other].0.hello().clone();
        field.tell(index, Event::Connected(ConnectionId(other as u64), address(other), hello));
    }
    for second in 0..=SECONDS {
        field.second = second;
        field.carry();
        (0..NAMES.len()).for_each(|index| field.beat(index));
        if second % 10 == 0 && (20..SECONDS - 10).contains(&second) {
            field.put(second);
        }
    }
}

fn address(index: usize) -> SocketAddr {
    ([127, 0, 0, 1], 1 + index as u16).into()
}

impl Field {
    fn beat(&mut self, index: usize) {
        let rank = if index == LEAVER { 0.2 } else { index as f64 };
        let velocity = EastNorth::from_course(1.0, 90.0 + 3.0 * rank);
        let start = EastNorth::from_course(5.0 * rank, 180.0);
        let place = LatLon { lat: 50.0, lon: 8.0 }.moved_by(start + velocity * self.second as f64);
        let (place_sigma, velocity_sigma) = (Metres(2.0), MetresPerSec(0.1));
        self.tell(index, Event::Motion(Motion { place, velocity, place_sigma, velocity_sigma }));
        self.tell(index, Event::Room((10 + index as u64 * index as u64) << 30));
        self.tell(index, Event::Battery(1.0 - 0.15 * (index % LEAVER) as f64));
        self.tell(index, Event::Timer);
    }

    /// Moves every transfer on by a second of its share of the radio.
    fn carry(&mut self) {
        let on_air = self.transfers.values().filter(|(it, _)| it.address.is_some()).count();
        for (id, (transfer, before)) in self.transfers.clone() {
            let arrived = match transfer.address {
                None => transfer.len,
                _ if transfer.to.0 == LEAVER as u64 && self.second >= LEAVES_AT => continue,
                _ => before + (MBPS * 125_000.0) as u64 / on_air as u64,
            };
            self.transfers.insert(id, (transfer, arrived));
            self.tell(0, Event::Transfer(id, Update::Received(arrived)));
            if arrived >= transfer.len {
                self.transfers.remove(&id);
                self.tell(0, Event::Transfer(id, Update::Stored));
            }
        }
    }

    fn put(&mut self, number: u64) {
        let (id, origin) = (StripeId { bundle: BundleId(number), index: 0 }, RoverId(0));
        let (len, code, copies) = (3 * SHARD, Code::DEFAULT, 1);
        let file = FileVersion {
            moved: None,
            name: Name::new(format!("survey/<b>{number}.bag")).unwrap(),
            clock: 1,
            replaces: vec![],
            offset: 0,
            size: len,
            hash: [0; 32],
            attributes: Attributes::default(),
        };
        let fact = Fact::Stripe(Stripe { id, len, origin, code, copies, files: vec![file] });
        let written = vec![Entry { at: Head { boot: BootId(100), seq: number }, fact }];
        let (holders, groups) = ([(origin, Slot::WHOLE)].into_iter().collect(), [].into());
        let stripe = StripeState {
            id,
            len,
            origin,
            code,
            copies,
            dead: false,
            holders,
            groups,
            pin: None,
            urgency: 0,
        };
        self.tell(
            0,
            Event::Changed(Changes { written, stripes: vec![stripe], ..Changes::default() }),
        );
    }

    fn tell(&mut self, index: usize, event: Event) {
        self.events.push_back((index, event));
        while let Some((index, event)) = self.events.pop_front() {
            let (rover, recorder) = &mut self.rovers[index];
            // Each has been running for another length of time.
            let now = Time::ZERO + Duration::from_secs(self.second + 1000 * index as u64);
            for action in recorder.handle(rover, now, event) {
                self.carry_out(index, action);
            }
        }
    }

    fn carry_out(&mut self, index: usize, action: Action) {
        match action {
            Action::Broadcast(beat) => {
                let hearers = if index == 0 { 1..NAMES.len() } else { 0..1 };
                let in_range =
                    |&to: &usize| self.second < LEAVES_AT || ![index, to].contains(&LEAVER);
                let heard = |to| (to, Event::Heartbeat(address(index), beat));
                self.events.extend(hearers.filter(in_range).map(heard));
            }
            // A catalog that knows nothing is enough here.
            Action::Ask(request) => {
                self.events.extend(request.failure().map(|it| (index, Event::Reply(it))))
            }
            Action::Copy(transfer) => self.transfers.extend([(transfer.id, (transfer, 0))]),
            Action::Cancel(id) => self.transfers.retain(|&other, _| other != id),
            _ => {}
        }
    }
}
