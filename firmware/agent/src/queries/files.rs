//! Walks the catalog's files, and describes them as `ls` shows them.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use caravan_core::catalog::File;
use caravan_core::{Assessment, Name};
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
            let (mut assessments, mut listed) = (BTreeMap::new(), Vec::new());
            for file in files.into_iter().filter(|file| !file.version.name.is_folder()) {
                let bundle = file.id.bundle;
                let assessment = match assessments.remove(&bundle) {
                    Some(assessment) => assessment,
                    None => catalog.assess(bundle, file.stripes, &view.presence)?,
                };
                listed.push(describe(file, &assessment, &view));
                assessments.insert(bundle, assessment);
            }
            Ok(listed)
        })
        .await
    }
}

pub fn describe(file: File, assessment: &Assessment, view: &FleetView) -> Listed {
    let rovers: BTreeSet<_> =
        assessment.shards.keys().map(|&(rover, _)| view.name(rover)).collect();
    Listed {
        name: file.version.name,
        size: file.version.size,
        attributes: file.version.attributes,
        survives: assessment.certain.survives(),
        survives_in_reach: assessment
            .in_reach
            .is_readable()
            .then(|| assessment.in_reach.survives()),
        survives_groups: assessment.of_groups.survives(),
        target: assessment.target,
        code: assessment.code,
        rovers: Vec::from_iter(rovers),
        lost: assessment.lost.iter().map(|&rover| view.name(rover)).collect(),
        conflicts: file.conflicts,
        version: file.identity.to_string(),
        replaced: file.replaced,
    }
}
