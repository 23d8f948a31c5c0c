//! A plan as a file. It holds where shards are to end up, and not the steps, which are worked out
//! afresh from wherever the fleet has got to.

use std::fs::{self, Metadata};
use std::io::Write;
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use caravan_cli::output;
use caravan_core::{BundleId, Holders, RoverId, Safety, Slot, StripeId};
use serde::{Deserialize, Serialize};

use crate::goal::{Goal, Moves, StripeMove};

const FORMAT: u32 = 1;
/// Some millions of stripes.
const MAX_BYTES: u64 = 1 << 30;

#[derive(Debug, PartialEq)]
pub struct LayoutPlan {
    /// The layout's version when the plan was made.
    pub version: u32,
    /// Tells it from a plan for another fleet.
    pub rovers: Vec<RoverId>,
    pub goal: Goal,
    /// The least safety that the operator has accepted, if they allow less than usual.
    pub least: Option<Safety>,
    pub moves: Moves,
}

#[derive(Deserialize)]
struct SavedFormat {
    caravan_layout_plan: u32,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct SavedPlan {
    caravan_layout_plan: u32,
    version: u32,
    rovers: Vec<String>,
    /// Rovers are given by their place in the list.
    goal: Goal<usize>,
    survives_at_least: Option<u8>,
    moves: Vec<SavedMove>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct SavedMove {
    bundle: String,
    index: u32,
    from: Vec<Shard>,
    to: Vec<Shard>,
    pinned: bool,
}

/// The rover, how many shards rebuild the stripe, and which of them this is.
type Shard = (usize, u8, u8);

impl LayoutPlan {
    /// The same for the same plan, however its file has been saved since.
    pub fn id(&self) -> u64 {
        let hash = blake3::hash(&serde_json::to_vec(&self.to_file()).expect("it is plain data"));
        u64::from_le_bytes(*hash.as_bytes().first_chunk().expect("a hash has 32 bytes"))
    }

    /// Replaces an earlier plan at `path`, but no other file.
    pub fn save(&self, path: &Path) -> anyhow::Result<()> {
        let name = output::path(path);
        let is_other = |old: Metadata| !old.is_file() || (old.len() > 0 && header(path).is_err());
        if fs::metadata(path).is_ok_and(is_other) {
            bail!("{name} exists, and is no layout plan; give --out another name");
        }
        let write = || -> anyhow::Result<()> {
            let folder =
                path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
            let mut new = tempfile::NamedTempFile::new_in(folder)?;
            writeln!(new, "{}", serde_json::to_string(&self.to_file())?)?;
            new.as_file().sync_all()?;
            new.persist(path)?;
            Ok(())
        };
        write().with_context(|| format!("can't write the plan to {name}"))
    }

    pub fn load(path: &Path) -> anyhow::Result<Self> {
        let read = || {
            let (format, text) = header(path)?;
            ensure!(format == FORMAT, "it is in format {format}, and this release reads {FORMAT}");
            Self::from_file(serde_json::from_str(&text)?)
        };
        let name = output::path(path);
        read().with_context(|| {
            format!(
                "can't read a plan from {name}, which `caravan layout plan` should have written"
            )
        })
    }

    fn to_file(&self) -> SavedPlan {
        let place =
            |rover: RoverId| self.rovers.binary_search(&rover).expect("the plan lists every rover");
        let shards = |shards: &Holders| {
            shards.iter().map(|(rover, slot)| (place(rover), slot.data(), slot.index())).collect()
        };
        let save = |(id, it): (&StripeId, &StripeMove)| SavedMove {
            bundle: id.bundle.to_string(),
            index: id.index,
            from: shards(&it.from),
            to: shards(&it.to),
            pinned: it.pinned,
        };
        SavedPlan {
            caravan_layout_plan: FORMAT,
            version: self.version,
            rovers: self.rovers.iter().map(ToString::to_string).collect(),
            goal: self
                .goal
                .map(|rover| self.rovers.binary_search(&rover))
                .expect("the plan lists every rover"),
            survives_at_least: self.least.map(Safety::survives),
            moves: self.moves.iter().map(save).collect(),
        }
    }

    fn from_file(file: SavedPlan) -> anyhow::Result<Self> {
        let id =
            |text: &String| u64::from_str_radix(text, 16).map_err(|_| anyhow!("{text:?} is no id"));
        let rovers: Vec<_> =
            file.rovers.iter().map(|text| id(text).map(RoverId)).collect::<Result<_, _>>()?;
        ensure!(rovers.is_sorted(), "its rovers are out of order");
        let rover = |place: usize| {
            rovers.get(place).copied().context("it refers to a rover that it doesn't list")
        };
        let shard = |(place, data, index)| Ok((rover(place)?, Slot::try_from((data, index))?));
        let shards =
            |all: Vec<Shard>| -> anyhow::Result<_> { all.into_iter().map(shard).collect() };
        let mut moves = Moves::new();
        for it in file.moves {
            let stripe = StripeId { bundle: BundleId(id(&it.bundle)?), index: it.index };
            let change =
                StripeMove { from: shards(it.from)?, to: shards(it.to)?, pinned: it.pinned };
            let is_readable = change.to.safety().is_readable();
            ensure!(is_readable, "it would leave too little of stripe {stripe}");
            moves.insert(stripe, change);
        }
        let (goal, least) = (file.goal.map(rover)?, file.survives_at_least.map(Safety::surviving));
        Ok(Self { version: file.version, rovers, goal, least, moves })
    }
}

/// The file's format, and its text.
fn header(path: &Path) -> anyhow::Result<(u32, String)> {
    let too_long = || format!("it is over {}", output::size(MAX_BYTES));
    ensure!(fs::metadata(path)?.len() <= MAX_BYTES, too_long());
    let text = caravan_input::text::read_at_most(path, MAX_BYTES)?.with_context(too_long)?;
    Ok((serde_json::from_str::<SavedFormat>(&text)?.caravan_layout_plan, text))
}
