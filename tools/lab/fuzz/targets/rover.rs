//! Whatever peers send, a rover neither panics nor spins, and its catalog stays readable.

#![no_main]

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use caravan_core::catalog::{Catalog, Changes};
use caravan_core::wire::{
    Advice, GroupMessage, Heartbeat, Hello, Message, Order, Reliance, Summary,
};
use caravan_core::{
    Action, ConnectionId, Event, Failure, Purpose, Rover, ShardId, Slot, Start, Update, replicas,
};
use caravan_fuzz::{Splice, author, browse, encode, journal, name, splice, stripe};
use caravan_policy::geo::{EastNorth, LatLon};
use caravan_policy::motion::Motion;
use caravan_policy::units::{BytesPerSec, Metres, MetresPerSec, Time};
use caravan_sim::fleet::SimCard;

const PEERS: u8 = 5;
const ROOM: u64 = 1 << 30;
/// One input that sets off more events than this has sent the rover round in a circle.
const MAX_EVENTS: usize = 10_000;
const MOTION: Motion = Motion {
    place: LatLon { lat: 0.0, lon: 0.0 },
    velocity: EastNorth { east: 1.0, north: 0.0 },
    place_sigma: Metres(2.0),
    velocity_sigma: MetresPerSec(0.2),
};

libfuzzer_sys::fuzz_target!(|steps: Vec<(u8, u8, Vec<Splice>)>| {
    let (settings, heads) = (Default::default(), Vec::new());
    let rover = Rover::new(Time::ZERO, Start { hello: hello(0), settings, heads, learned: None });
    let card = SimCard::new(author(0), ROOM);
    let mut bench = Bench { rover, card, now: Time::ZERO, beats: 0 };
    bench.feed(Some(Event::Room(ROOM)));
    bench.feed(Some(Event::Motion(MOTION)));
    for peer in 1..=PEERS {
        bench.step(0, peer, &[]);
        bench.step(1, peer, &[]);
    }
    bench.step(2, 0, &[]);
    for (kind, peer, splices) in steps {
        bench.step(kind, 1 + peer % PEERS, &splices);
    }
    browse(&Catalog(&bench.card)).unwrap();
    bench.rover.peers(bench.now);
});

struct Bench {
    rover: Rover,
    card: SimCard,
    now: Time,
    beats: u32,
}

impl Bench {
    fn step(&mut self, kind: u8, peer: u8, splices: &[Splice]) {
        let (line, address) =
            (ConnectionId(peer.into()), SocketAddr::from(([127, 0, 0, 1], peer.into())));
        let event = match kind % 36 {
            0 => altered(&hello(peer), splices).map(|hello| Event::Connected(line, address, hello)),
            1 => Heartbeat::decode(&splice(self.heartbeat(peer).encode().to_vec(), splices))
                .map(|beat| Event::Heartbeat(address, beat)),
            2 => altered(&(stripe(peer), Slot::WHOLE), splices)
                .map(|(stripe, slot)| self.card.edit(|editor| editor.hold(&stripe, slot)).1)
                .map(Event::Changed),
            3 => Some(Event::Disconnected(line)),
            4..=7 => {
                let (part, broken) = (Update::Received(9), Update::Failed(Failure::Link));
                let update = [Update::Accepted(0), part, Update::Stored, broken][kind as usize % 4];
                let transfer = self.rover.transfers().nth(usize::from(peer) - 1);
                (transfer.zip(altered(&update, splices)))
                    .map(|((transfer, _), update)| Event::Transfer(transfer.id, update))
            }
            8..=13 => {
                self.now = self.now + Duration::from_millis(u64::from(kind) * 20);
                Some(Event::Timer)
            }
            other => {
                let messages = messages(peer, self.heartbeat(peer));
                altered(&messages[usize::from(other) % messages.len()], splices)
                    .map(|message| Event::Message(line, message))
            }
        };
        self.feed(event);
    }

    /// Hands the rover an event, and serves its requests until it has no more.
    fn feed(&mut self, event: Option<Event>) {
        let mut events = VecDeque::from_iter(event);
        for _ in 0..MAX_EVENTS {
            let Some(event) = events.pop_front() else { return };
            for action in self.rover.handle(self.now, event) {
                if let Action::Ask(request) = action {
                    let (reply, changes) = self.card.edit(|editor| editor.serve(&request));
                    if changes != Changes::default() {
                        events.push_back(Event::Changed(changes));
                    }
                    events.extend(reply.map(Event::Reply));
                }
            }
        }
        panic!("the rover never comes to rest");
    }

    fn heartbeat(&mut self, peer: u8) -> Heartbeat {
        self.beats += 1;
        Heartbeat {
            rover: author(peer).rover,
            boot: author(peer).boot,
            counter: self.beats,
            broadcast: true,
            asks: false,
            motion: Some(MOTION.into()),
            battery: Some(80),
            free_kib: 1 << 20,
            standing: Default::default(),
            digest: Default::default(),
        }
    }
}

fn altered<T: serde::Serialize + serde::de::DeserializeOwned>(
    sample: &T,
    splices: &[Splice],
) -> Option<T> {
    postcard::from_bytes(&splice(encode(sample), splices)).ok()
}

fn hello(number: u8) -> Hello {
    let who = author(number);
    Hello { rover: who.rover, boot: who.boot, name: who.name, broadcasts: true, group: None }
}

fn messages(peer: u8, beat: Heartbeat) -> Vec<Message> {
    let (shard, group) = (ShardId { stripe: stripe(0).id, slot: Slot::WHOLE }, author(0).group);
    let (reliance, rates) = (Reliance { shard, round: 1 }, vec![(group, BytesPerSec(1e6))]);
    let heads: Vec<_> = journal(peer).iter().map(|entry| entry.at).collect();
    let summary = Summary { group, members: 2, free: 1 << 30, battery: 50, rates: rates.clone() };
    vec![
        Message::Greet(beat),
        Message::Seek(vec![beat.rover]),
        Message::Introduce(vec![(author(9).rover, ([127, 0, 0, 1], 9).into())]),
        Message::News(journal(peer)),
        Message::Compare(vec![1, 2]),
        Message::Heads(heads.clone()),
        Message::Want(heads),
        Message::Entries(journal(peer)),
        Message::Rely(reliance),
        Message::Promise(reliance),
        Message::Decline(reliance),
        Message::Copy(shard, author(2).rover),
        Message::Group(GroupMessage::Report(rates)),
        Message::Group(GroupMessage::Summary(summary)),
        Message::Group(GroupMessage::Consult),
        Message::Group(GroupMessage::Advice(vec![Advice { group, weight: 1.0, within: None }])),
        Message::Order(Order { shard, purpose: Purpose::Plan, cap: Some(1000) }),
        Message::Refuse(shard),
        Message::Replicas(replicas::Message::Used(name(), 3)),
        Message::Replicas(replicas::Message::Leaving(name(), 1)),
        Message::Replicas(replicas::Message::Consent(name(), 1)),
        Message::Replicas(replicas::Message::TakeOver(name())),
    ]
}
