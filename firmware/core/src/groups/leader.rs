//! What a leader keeps: the bandwidth matrix of its own and adjacent groups, and their summaries.

use crate::effects::Effects;
use std::collections::BTreeMap;
use std::time::Duration;

use caravan_policy::groups::GroupId;
use caravan_policy::select;
use caravan_policy::units::{BytesPerSec, Time};
use serde::{Deserialize, Serialize};

use super::Context;
use crate::neighbours::Neighbour;
use crate::wire::{Advice, GroupMessage, Message, Summary};
use crate::{Action, RoverId};

const SUMMARY_EVERY: Duration = Duration::from_secs(15);
const FORGET_AFTER: Duration = Duration::from_secs(50);
/// The most leaders that one leader sends summaries to, and the most rates in one summary.
const ADJACENT: usize = 8;
/// The weight of a new rate against those before it.
const SMOOTHING: f64 = 0.4;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct LeaderState {
    matrix: BTreeMap<(GroupId, GroupId), (Time, BytesPerSec)>,
    summaries: BTreeMap<GroupId, (Time, Summary)>,
    /// `None` until the first beat as leader. The first summary waits, in case it soon yields.
    next_summary: Option<Time>,
}

impl LeaderState {
    pub fn matrix(&self) -> Vec<(GroupId, GroupId, BytesPerSec)> {
        self.matrix.iter().map(|(&(from, to), &(_, rate))| (from, to, rate)).collect()
    }

    pub fn on_report(&mut self, now: Time, own: GroupId, rates: &[(GroupId, BytesPerSec)]) {
        for &(to, rate) in rates.iter().filter(|(_, rate)| rate.0.is_finite()) {
            let (at, mean) = self.matrix.entry((own, to)).or_insert((now, rate));
            (*at, mean.0) = (now, mean.0 + SMOOTHING * (rate.0 - mean.0));
        }
    }

    pub fn on_summary(&mut self, now: Time, summary: Summary) {
        let row = summary.rates.iter().take(ADJACENT);
        self.matrix.extend(row.map(|&(to, rate)| ((summary.group, to), (now, rate))));
        self.summaries.insert(summary.group, (now, summary));
    }

    pub fn tick(&mut self, context: Context<'_>, own: GroupId, out: &mut Effects) {
        let Context { now, neighbours, links, .. } = context;
        self.matrix.retain(|_, (at, _)| now - *at < FORGET_AFTER);
        self.summaries.retain(|_, (at, _)| now - *at < FORGET_AFTER);
        if now < *self.next_summary.get_or_insert(now + SUMMARY_EVERY / 3) {
            return;
        }
        self.next_summary = Some(now + SUMMARY_EVERY);
        let mut leaders: Vec<_> = (neighbours.in_reach())
            .filter(|(_, peer)| peer.standing().leads && peer.standing().group != own)
            .map(|(rover, peer)| {
                (links.positions(now, peer).map_or(0.0, |ends| ends.distance().0), rover)
            })
            .collect();
        if leaders.is_empty() {
            return;
        }
        leaders.sort_by(|a, b| a.0.total_cmp(&b.0));
        let message = Message::Group(GroupMessage::Summary(self.summarise(context, own)));
        let nearest =
            leaders.iter().take(ADJACENT).filter_map(|&(_, rover)| neighbours.connection(rover));
        out.extend(nearest.map(|connection| Action::Send(connection, message.clone())));
    }

    /// Scores this group and those adjacent as the selector scores rovers.
    pub fn advise(&self, context: Context<'_>, own: GroupId) -> Vec<Advice> {
        let own_summary = self.summarise(context, own);
        let others = self
            .summaries
            .values()
            .map(|(_, summary)| summary)
            .filter(|summary| summary.group != own);
        let summaries: Vec<_> = [&own_summary].into_iter().chain(others).collect();
        let worth = |summary: &&Summary| {
            let bandwidth = self.rate(context, own, summary.group).unwrap_or_default();
            (
                summary.free / u64::from(summary.members.max(1)),
                f64::from(summary.battery) / 100.0 * bandwidth.0,
            )
        };
        let scores =
            select::published(context.settings.beta, &Vec::from_iter(summaries.iter().map(worth)));
        let best = scores.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        let advice = |(summary, score): (&&Summary, f64)| Advice {
            group: summary.group,
            weight: score / best,
            within: summary
                .rates
                .iter()
                .find(|&&(to, _)| to == summary.group)
                .map(|&(_, rate)| rate),
        };
        summaries.iter().zip(scores).map(advice).collect()
    }

    fn summarise(&self, context: Context<'_>, own: GroupId) -> Summary {
        let followers = || members(context, own).map(|(_, peer)| peer);
        let count = followers().count() + 1;
        let charges = followers().map(Neighbour::battery).chain([context.battery]);
        let measured = self.matrix.iter().filter(|((from, to), _)| *from == own && *to != own);
        let within = self.rate(context, own, own).map(|rate| (own, rate));
        Summary {
            group: own,
            members: count as u16,
            free: followers().map(Neighbour::free).sum::<u64>() + context.room,
            battery: (charges.map(|charge| charge.unwrap_or(1.0)).sum::<f64>() * 100.0
                / count as f64) as u8,
            rates: within
                .into_iter()
                .chain(measured.map(|(&(_, to), &(_, rate))| (to, rate)))
                .take(ADJACENT)
                .collect(),
        }
    }

    /// As measured either way by anyone, or else as forecast for this leader's own links.
    fn rate(&self, context: Context<'_>, own: GroupId, to: GroupId) -> Option<BytesPerSec> {
        let measured = self.matrix.get(&(own, to)).or(self.matrix.get(&(to, own)));
        measured.map(|&(_, rate)| rate).or_else(|| {
            let Context { now, settings, links, .. } = context;
            let forecast =
                |(rover, peer)| links.forecast(settings, now, rover, links.ends(now, peer), 0).0;
            let rates: Vec<_> = members(context, to)
                .take(ADJACENT)
                .map(|each| forecast(each).bandwidth.0)
                .collect();
            (!rates.is_empty()).then(|| BytesPerSec(rates.iter().sum::<f64>() / rates.len() as f64))
        })
    }
}

fn members<'a>(
    context: Context<'a>,
    group: GroupId,
) -> impl Iterator<Item = (RoverId, &'a Neighbour)> {
    context.neighbours.in_reach().filter(move |(_, peer)| peer.standing().group == group)
}
