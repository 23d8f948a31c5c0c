//! Walks the catalog's files, and describes them as `ls` shows them.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use caravan_core::Name;
use caravan_core::catalog::{File, Spread};
use caravan_protocol::api::Listed;

use super::{FleetView, Queries};

const PAGE: usize = 256;

/// The files that a request is about, a page at a time.
#[derive(Clone)]
pub enum Files {
    One(Option<File>),
    Chosen(Vec<File>),
    Under { prefix: Vec<u8>, after: Option<Name> },
}

impl Files {
    pub async fn next_page(&mut self, queries: &Queries) -> io::Result<Option<Vec<File>>> {
        let (prefix, after) = match self {
            Self::One(file) => return Ok(file.take().map(|file| vec![file])),
            Self::Chosen(files) => return Ok((!files.is_empty()).then(|| std::mem::take(files))),
            Self::Under { prefix, after } => (prefix.clone(), after),
        };
        let start = after.clone();
        let page =
            queries.look_up(move |catalog| catalog.files(&prefix, start.as_ref(), PAGE)).await?;
        let Some(last) = page.last() else { return Ok(None) };
        *after = Some(last.version.name.clone());
        Ok(Some(page))
    }
}

impl Queries {
    /// Describes files as `ls` shows them, leaving out empty folders.
    pub async fn describe_all(
        &self,
        view: &FleetView,
        files: Vec<File>,
    ) -> io::Result<Vec<Listed>> {
        let view = view.clone();
        self.look_up(move |catalog| {
            // Files in one pack share their shards, so each pack is looked up once.
            let (mut spreads, mut listed) = (BTreeMap::new(), Vec::new());
            for file in files.into_iter().filter(|file| !file.version.name.is_folder()) {
                let bundle = file.id.bundle;
                let spread = match spreads.remove(&bundle) {
                    Some(spread) => spread,
                    None => catalog
                        .spread(bundle, file.stripes, &view.lost, |rover| view.group_of(rover))?,
                };
                listed.push(describe(file, &spread, &view));
                spreads.insert(bundle, spread);
            }
            Ok(listed)
        })
        .await
    }
}

pub fn describe(file: File, spread: &Spread, view: &FleetView) -> Listed {
    let rovers: BTreeSet<_> = spread.shards.keys().map(|&(rover, _)| view.name(rover)).collect();
    Listed {
        name: file.version.name,
        size: file.version.size,
        attributes: file.version.attributes,
        survives: spread.safety.survives(),
        survives_in_reach: spread
            .safety_in_reach
            .is_readable()
            .then(|| spread.safety_in_reach.survives()),
        survives_groups: spread.group_safety.survives(),
        target: spread.target,
        code: spread.code,
        rovers: Vec::from_iter(rovers),
        lost: spread.lost.iter().map(|&rover| view.name(rover)).collect(),
        conflicts: file.conflicts,
        version: file.identity.to_string(),
        replaced: file.replaced,
    }
}
