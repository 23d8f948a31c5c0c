//! The result of a pull or an offload.

use std::fmt::Display;

use caravan_core::Name;
use caravan_protocol::api::collect::Version;

use crate::event::{CollectEvent, Observer};

/// What a pull or an offload did.
#[derive(Debug, Default, serde::Serialize)]
#[non_exhaustive]
pub struct CollectSummary {
    /// How many files were copied.
    pub files: u64,
    /// Their bytes.
    pub size: u64,
    /// How many of those bytes an earlier run had copied.
    pub resumed: u64,
    /// How many of those files took a spare name.
    pub renamed: u64,
    /// How many files were there already.
    pub present: u64,
    /// How many couldn't be copied. Each was reported as [`CollectEvent::Failed`].
    pub failed: u64,
    /// The rovers that were out of reach, and may have more.
    pub away: Vec<String>,
    /// How many were deleted from the fleet, if that was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub freed: Option<u64>,
}

impl CollectSummary {
    pub(crate) fn add_copied(&mut self, file: &Version, spare: Option<&[u8]>, observer: Observer) {
        self.files += 1;
        self.size += file.size;
        if let Some(spare) = spare {
            self.renamed += 1;
            observer(CollectEvent::Renamed(&file.name, spare));
        }
    }

    pub(crate) fn add_failed(&mut self, name: &Name, why: impl Display, observer: Observer) {
        self.failed += 1;
        observer(CollectEvent::Failed(format!("can't collect {name}: {why}")));
    }
}
