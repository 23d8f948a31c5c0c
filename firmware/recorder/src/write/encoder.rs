//! Turns the core's events and actions, and the sensors' reports, into the log's JSON messages.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use caravan_core::catalog::{Entry, Fact};
use caravan_core::wire::Heartbeat;
use caravan_core::{Action, Event, Note, Peer, Rover, RoverId, Transfer, TransferId};
use caravan_hal::Report;
use caravan_policy::geo::EastNorth;
use caravan_policy::motion::Motion;
use caravan_policy::units::Time;

use super::placements;
use crate::format::{self, LocationFix, Record};

/// How often each peer's position and idle link are recorded. In a large fleet they fill the log.
const ROUND: Duration = Duration::from_secs(5);

pub(super) struct RecordEncoder {
    me: RoverId,
    /// The run's start, since 1970.
    began: Duration,
    /// With when each started, if that was recorded.
    running: BTreeMap<TransferId, (Transfer, Option<Time>)>,
    last_beat: Option<u32>,
    next_round: Time,
    heard_this_round: BTreeSet<RoverId>,
}

impl RecordEncoder {
    pub fn new(me: RoverId, began: Duration) -> Self {
        Self {
            me,
            began,
            running: BTreeMap::new(),
            last_beat: None,
            next_round: Time::ZERO,
            heard_this_round: BTreeSet::new(),
        }
    }

    /// What a new file needs in order to be understood alone.
    pub fn begin(&mut self, rover: &Rover, now: Time) -> Vec<Record> {
        let started = |id| self.running.get(&id).and_then(|&(_, started)| started);
        self.running = rover.transfers().map(|(it, _)| (it.id, (it, started(it.id)))).collect();
        self.heard_this_round.clear();
        rover.peers(now).into_iter().map(link).collect()
    }

    pub fn event(&mut self, now: Time, event: &Event) -> Vec<Record> {
        match event {
            Event::Motion(motion) => vec![Record::Position(self.locate(now, self.me, *motion))],
            Event::Heartbeat(_, beat)
                if beat.rover != self.me && self.heard_this_round.insert(beat.rover) =>
            {
                let heard =
                    format::Beat { boot: Some(beat.boot.to_string()), number: number(beat) };
                let place = beat.motion.map(|motion| self.locate(now, beat.rover, motion.into()));
                [Record::Beat(heard)].into_iter().chain(place.map(Record::PeerPosition)).collect()
            }
            Event::Policy(policy, model) => {
                let (policy, model) = (policy.to_string(), model.to_string());
                vec![Record::Policy(format::Switch { policy, model })]
            }
            Event::Changed(changes) => changes.written.iter().filter_map(bundle).collect(),
            _ => Vec::new(),
        }
    }

    /// `rover` is as the step that gave `actions` left it.
    pub fn actions(&mut self, rover: &Rover, now: Time, actions: &[Action]) -> Vec<Record> {
        let mut records: Vec<_> = placements(actions).map(Record::Placement).collect();
        let (mut changed_links, mut cancelled) = (BTreeSet::new(), Vec::new());
        for action in actions {
            match *action {
                Action::Broadcast(ref beat) | Action::Unicast(_, ref beat) => {
                    let number = number(beat);
                    if self.last_beat.replace(number) != Some(number) {
                        records.push(Record::Beat(format::Beat { boot: None, number }));
                    }
                }
                Action::Copy(transfer) => {
                    self.running.insert(transfer.id, (transfer, Some(now)));
                }
                Action::Cancel(id) => cancelled.push(id),
                Action::Note(Note::Finished(transfer, outcome)) => {
                    let failure = outcome.err().map(|failure| failure.to_string());
                    records.extend(self.end(now, transfer.id, outcome.is_ok(), failure));
                }
                Action::Note(Note::Measured(peer, rate)) => {
                    records.push(Record::Rate(format::Rate {
                        rover: peer.to_string(),
                        mbps: rate.mbps(),
                    }));
                    changed_links.insert(peer);
                }
                Action::Note(Note::Found(peer) | Note::Lost(peer)) => {
                    changed_links.insert(peer);
                }
                _ => {}
            }
        }
        // A stalled transfer is cancelled too, but by now it has been recorded as a failure.
        records.extend(cancelled.into_iter().filter_map(|id| self.end(now, id, false, None)));

        let is_round = now >= self.next_round;
        if is_round {
            self.next_round = now + ROUND;
            self.heard_this_round.clear();
        }
        if is_round || !changed_links.is_empty() {
            let is_due =
                |peer: &Peer| changed_links.contains(&peer.rover) || (is_round && peer.in_reach);
            records.extend(rover.peers(now).into_iter().filter(is_due).map(link));
        }
        records
    }

    pub fn report(&self, now: Time, report: &Report) -> Record {
        match report {
            Report::GpsBytes(bytes) => Record::GpsBytes(bytes.clone()),
            Report::Fix(fix) => {
                let velocity = fix.speed.zip(fix.course);
                let velocity =
                    velocity.map(|(speed, course)| EastNorth::from_course(speed.0, course));
                let date = self.date(now);
                Record::Fix(LocationFix::new(date, self.me, fix.place, fix.accuracy, velocity))
            }
            // The sensor has 16 bits, and the digits of an f64 would double the log.
            Report::Imu(sample) => Record::Imu(format::Imu {
                accel: sample.accel.map(|axis| axis as f32),
                gyro: sample.gyro.map(|axis| axis as f32),
            }),
            Report::Battery(battery) => {
                Record::Battery(format::Battery { charge: battery.charge, volts: battery.volts })
            }
            Report::Health(sensor, health) => Record::Health(format::Health {
                sensor: sensor.to_string(),
                working: health.is_working(),
                detail: health.to_string(),
            }),
        }
    }

    /// The time since 1970, by the wall clock as it was when the run began.
    fn date(&self, now: Time) -> Duration {
        self.began + (now - Time::ZERO)
    }

    fn locate(&self, now: Time, rover: RoverId, motion: Motion) -> LocationFix {
        let Motion { place, place_sigma, velocity, .. } = motion;
        LocationFix::new(self.date(now), rover, place, Some(place_sigma), Some(velocity))
    }

    fn end(
        &mut self,
        now: Time,
        id: TransferId,
        stored: bool,
        failure: Option<String>,
    ) -> Option<Record> {
        let (transfer, started) = self.running.remove(&id)?;
        Some(Record::Transfer(format::Transfer {
            id: id.0,
            bundle: transfer.shard.stripe.bundle.to_string(),
            stripe: transfer.shard.stripe.index,
            shard: transfer.shard.slot.to_string(),
            bytes: transfer.len,
            to: transfer.to.to_string(),
            seconds: started.map(|started| (now - started).as_secs_f64()),
            stored,
            failure,
        }))
    }
}

/// A beat's unicast copies count one higher than its broadcast.
fn number(beat: &Heartbeat) -> u32 {
    beat.counter / 2
}

fn link(peer: Peer) -> Record {
    Record::Link(format::Link {
        rover: peer.rover.to_string(),
        name: peer.name,
        in_reach: peer.in_reach,
        distance_metres: peer.distance.map(|distance| distance.0),
        forecast_mbps: peer.forecast.bandwidth.mbps(),
    })
}

fn bundle(entry: &Entry) -> Option<Record> {
    let Fact::Stripe(stripe) = &entry.fact else { return None };
    let files: Vec<_> = stripe.files.iter().map(|file| file.name.to_string()).collect();
    let bundle = stripe.id.bundle.to_string();
    (!files.is_empty()).then_some(Record::Bundle(format::Bundle { bundle, files }))
}
