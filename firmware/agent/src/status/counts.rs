//! Counts the files and their risks, for `status`, the metrics and the dashboard.
//!
//! A count reads the catalog, so it is kept until something that it rested on changes. `status`
//! must be right at once, and looks at the first files only. The others look at all and ask every
//! few seconds, so they make do with the last count until it has been followed by a rest.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use caravan_core::RoverId;
use caravan_core::catalog::Head;
use tokio::sync::{Mutex, watch};
use tokio::time::{Instant, timeout};

use super::reasons::Reasons;
use crate::queries::{Files, FleetView, Queries};
use caravan_protocol::api::overview::FileCounts;
use caravan_protocol::api::{Listed, Risks};

/// The rest after a count, as a multiple of its length. Counting then takes a tenth of one core.
const REST: u32 = 9;
/// A caller waits this long for a new count, and then makes do with the last.
const PATIENCE: Duration = Duration::from_millis(300);
/// Past this many reasons for being at risk, only those with most files are kept.
const MOST_REASONS: usize = 8;
/// `status` stops at the page that takes it to this many files, so that it stays quick.
const MOST_FOR_STATUS: u64 = 20_000;

pub struct FileCounter {
    queries: Queries,
    /// The last count of all files, and when it was last known to be right.
    latest: watch::Sender<Option<(FileCounts, Instant)>>,
    /// What that count rested on, and when the next may start. It is locked while one runs.
    last_run: Mutex<Option<(Basis, Instant)>>,
    /// What `status` last found, and what that rested on.
    risks: watch::Sender<Option<(Basis, Risks)>>,
}

/// All that a count depends on.
#[derive(PartialEq)]
struct Basis {
    heads: Vec<Head>,
    in_reach: Vec<RoverId>,
    lost: BTreeMap<RoverId, String>,
    full: (Vec<String>, bool),
}

impl Basis {
    /// Taken before the count, so that a change during the count calls for another.
    async fn now(queries: &Queries, view: &FleetView) -> io::Result<Self> {
        let in_reach = view.peers.iter().filter(|peer| peer.in_reach).map(|peer| peer.rover);
        Ok(Self {
            in_reach: in_reach.collect(),
            lost: view.presence.lost.iter().map(|&rover| (rover, view.name(rover))).collect(),
            full: (view.full_peers(), view.is_full),
            heads: queries.look_up(|catalog| catalog.heads()).await?,
        })
    }
}

impl FileCounter {
    pub fn new(queries: Queries) -> Self {
        let (latest, last_run, risks) = Default::default();
        Self { queries, latest, last_run, risks }
    }

    /// The risks of the first files, as they are now.
    pub async fn risks(&self, view: &FleetView) -> io::Result<Risks> {
        let (basis, last) = (Basis::now(&self.queries, view).await?, &self.risks);
        if let Some((then, risks)) = &*last.borrow()
            && *then == basis
        {
            return Ok(risks.clone());
        }
        let risks = self.count(view, MOST_FOR_STATUS).await?.risks;
        last.send_replace(Some((basis, risks.clone())));
        Ok(risks)
    }

    /// The latest count of all files, unless the first is still running.
    pub async fn counts(self: &Arc<Self>) -> Option<FileCounts> {
        if let Ok(Ok(Err(error))) = timeout(PATIENCE, tokio::spawn(self.clone().refresh())).await {
            log::debug!("can't count the files: {error}");
        }
        let (counts, right_at) = self.latest.borrow().clone()?;
        Some(FileCounts { age_seconds: right_at.elapsed().as_secs_f64(), ..counts })
    }

    async fn refresh(self: Arc<Self>) -> io::Result<()> {
        let FileCounter { latest, last_run, .. } = &*self;
        let Ok(mut last_run) = last_run.try_lock() else { return Ok(()) };
        let (started, view) = (Instant::now(), self.queries.fleet().await?);
        let basis = Basis::now(&self.queries, &view).await?;
        match &*last_run {
            Some((last, _)) if *last == basis => latest.send_modify(|latest| {
                if let Some((_, right_at)) = latest {
                    *right_at = started;
                }
            }),
            Some((_, rested)) if started < *rested => {}
            _ => {
                let mut counts = self.count(&view, u64::MAX).await?;
                counts.edition = u64::from_le_bytes(caravan_protocol::random());
                counts.risks.reasons.sort_by_key(|risk| Reverse(risk.files));
                counts.risks.reasons.truncate(MOST_REASONS);
                latest.send_replace(Some((counts, started)));
                *last_run = Some((basis, Instant::now() + started.elapsed() * REST));
            }
        }
        Ok(())
    }

    /// Counts pages of files until it has seen `enough`. The reasons come in alphabetical order.
    async fn count(&self, view: &FleetView, enough: u64) -> io::Result<FileCounts> {
        let mut files = Files::Under { prefix: Vec::new(), after: None };
        let (mut counts, mut reasons) = (FileCounts::default(), Reasons::default());
        while let Some(page) = files.next_page(&self.queries).await? {
            if counts.risks.files >= enough {
                counts.risks.more = true;
                break;
            }
            for file in self.queries.describe_all(view, page).await? {
                add(&mut counts, &file);
                if file.is_at_risk() {
                    reasons.add(&file, view);
                }
            }
        }
        counts.risks.reasons = reasons.into_risks();
        Ok(counts)
    }
}

fn add(counts: &mut FileCounts, file: &Listed) {
    counts.risks.files += 1;
    counts.bytes = counts.bytes.saturating_add(file.size);
    counts.conflicted += u64::from(file.conflicts > 0);
    if file.is_at_risk() {
        counts.risks.at_risk += 1;
        counts.bytes_at_risk = counts.bytes_at_risk.saturating_add(file.size);
    }
    if file.code.is_none() {
        counts.broken += 1;
        return;
    }
    let losses = usize::from(file.survives);
    counts.surviving.resize(counts.surviving.len().max(losses + 1), 0);
    counts.surviving[losses] += 1;
    counts.out_of_reach += u64::from(file.survives_in_reach.is_none());
}
