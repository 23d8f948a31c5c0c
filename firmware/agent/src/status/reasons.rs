//! Says why files are below their target, and how much room it would take to mend that.

use std::collections::BTreeMap;

use bytesize::ByteSize;
use caravan_protocol::api::{Listed, Risk};

use crate::queries::FleetView;

/// For each reason, its files and the room that they lack.
#[derive(Default)]
pub struct Reasons(BTreeMap<String, (Risk, u64)>);

impl Reasons {
    pub fn add(&mut self, file: &Listed, view: &FleetView) {
        let (why, room) = reason(file, view);
        let why = if file.lost.is_empty() {
            why
        } else {
            format!("{} lost; {why}", file.lost.join(", "))
        };
        let first = |why: &String| {
            (Risk { reason: why.clone(), files: 0, example: file.name.to_string() }, 0)
        };
        let (risk, lacking) = self.0.entry(why).or_insert_with_key(first);
        (risk.files, *lacking) = (risk.files + 1, lacking.saturating_add(room));
    }

    /// In alphabetical order.
    pub fn into_risks(self) -> Vec<Risk> {
        let finish = |(mut risk, room): (Risk, u64)| {
            if room > 0 {
                risk.reason += &format!("; they need about {} more in all", ByteSize(room));
            }
            risk
        };
        self.0.into_values().map(finish).collect()
    }
}

/// Why a file is below its target, and if that is for lack of room, how much.
fn reason(file: &Listed, view: &FleetView) -> (String, u64) {
    let (near, needed) = (view.presence.in_reach.len(), usize::from(file.target) + 1);
    let mut full = view.full_peers();
    // A new file has its room on this rover already.
    if view.is_full && !file.lost.is_empty() {
        full.push(view.name(view.me.rover));
        full.sort();
    }
    let why = match file.code {
        None => "too few sound shards are known to rebuild them".to_owned(),
        _ if file.survives_in_reach.is_none() => {
            "too few shards are in reach to work on them".into()
        }
        _ if near < needed => format!("they need {needed} rovers in reach, not {near}"),
        Some(code) if near - full.len() < needed => {
            let data = u64::from(code.data()).min((near + 1 - needed) as u64);
            let wanted = file.size.div_ceil(data) * (data + u64::from(file.target));
            let held = file.size.div_ceil(code.data().into()) * code.rovers() as u64;
            return (
                format!("there is no room on {}", full.join(", ")),
                wanted.saturating_sub(held),
            );
        }
        _ => "they are being spread".to_owned(),
    };
    (why, 0)
}
