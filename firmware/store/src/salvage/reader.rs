//! Reads a bundle a block at a time, so that different damage on each card is survived.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io;

use caravan_core::{RoverId, ShardId, Shortfall, Slot, StripeId, StripeState, choose_sources};

use super::merge::ShardFile;
use super::{Place, Salvage, found_prefix};
use crate::codec::BLOCK;
use crate::shard::read_sealed;
use crate::{Rows, rebuild, unseal};

/// Why some bytes can't be read.
#[derive(Debug, thiserror::Error)]
pub enum Gap {
    /// Too few sound shards were found. Each of these must be made up.
    #[error("too few sound shards")]
    Short(Vec<Shortfall>),
    /// The scratch index failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Reads one file after another. Neighbours in a pack share the work of rebuilding their row.
pub struct SalvageReader<'a> {
    salvage: &'a Salvage,
    /// The rovers whose cards are at hand, and so are no use to ask for.
    present: BTreeSet<RoverId>,
    stripe: Option<OpenStripe>,
    /// The bytes that were last read from that stripe, and where they start.
    span: (u64, Vec<u8>),
    /// What is left of the file, whose offset counts from the start of stripe `index`.
    left: Option<Place>,
    index: u32,
}

struct OpenStripe {
    state: StripeState,
    shards: BTreeMap<Slot, Vec<File>>,
}

impl<'a> SalvageReader<'a> {
    /// Reads from `salvage`, whose cards are those of the rovers `present`.
    pub fn new(salvage: &'a Salvage, present: BTreeSet<RoverId>) -> Self {
        Self { salvage, present, stripe: None, span: (0, Vec::new()), left: None, index: 0 }
    }

    /// Moves to the start of a file.
    pub fn seek(&mut self, place: Place) {
        (self.left, self.index) = (Some(place), 0);
    }

    /// The file's next bytes, each from a block that passed its check, or `None` after the last.
    pub fn next_bytes(&mut self) -> Result<Option<&[u8]>, Gap> {
        while let Some(mut left) = self.left.filter(|it| it.size > 0 && self.index < it.stripes) {
            let id = StripeId { bundle: left.bundle, index: self.index };
            if self.stripe.as_ref().is_none_or(|open| open.state.id != id) {
                (self.stripe, self.span) = (OpenStripe::open(self.salvage, id)?, (0, Vec::new()));
            }
            let Some(stripe) = &self.stripe else { return Err(self.gap(left)) };
            if left.offset >= stripe.state.len {
                left.offset -= stripe.state.len;
                (self.left, self.index) = (Some(left), self.index + 1);
                continue;
            }
            if !(self.span.0..self.span.0 + self.span.1.len() as u64).contains(&left.offset) {
                self.span = stripe.read(left.offset).ok_or_else(|| self.gap(left))?;
            }
            let bytes = &self.span.1[(left.offset - self.span.0) as usize..];
            let taken = left.size.min(bytes.len() as u64);
            self.left =
                Some(Place { offset: left.offset + taken, size: left.size - taken, ..left });
            return Ok(Some(&bytes[..taken as usize]));
        }
        Ok(None)
    }

    /// What is missing here, and at the start of each later stripe, which may lie on other rovers.
    fn gap(&self, left: Place) -> Gap {
        let mut needs = Vec::new();
        for index in self.index..left.stripes {
            let at = if index == self.index { left.offset } else { 0 };
            let need = match OpenStripe::open(self.salvage, StripeId { bundle: left.bundle, index })
            {
                Ok(Some(stripe)) if stripe.read(at).is_some() => continue,
                Ok(Some(stripe)) => stripe.shortfall(at, &self.present),
                Ok(None) => None,
                Err(error) => return error.into(),
            };
            let mut need = need.unwrap_or(Shortfall { shards: 1, rovers: Vec::new() });
            need.rovers.sort();
            if !needs.contains(&need) {
                needs.push(need);
            }
        }
        Gap::Short(needs)
    }
}

impl OpenStripe {
    fn open(salvage: &Salvage, id: StripeId) -> io::Result<Option<Self>> {
        let mut shards = BTreeMap::<_, Vec<_>>::new();
        salvage.each(&found_prefix(id), |found: ShardFile| {
            shards.entry(found.shard.slot).or_default().extend(found.open());
            true
        })?;
        Ok(salvage.catalog().stripe(id)?.map(|state| Self { state, shards }))
    }

    /// Some bytes that include the one `at`, and where they start.
    fn read(&self, at: u64) -> Option<(u64, Vec<u8>)> {
        let as_it_is = |&slot: &Slot| {
            let row = self.row(at, slot.data());
            let width = (row.bytes.end - row.bytes.start).div_ceil(slot.data().into());
            let start = row.bytes.start + width * u64::from(slot.index());
            let mut block =
                (start..start + width).contains(&at).then(|| self.block(slot, at))??;
            block.truncate((row.bytes.end - start) as usize);
            Some((start, block))
        };
        let rebuilt = |data: u8| {
            let cut = self.shards.keys().filter(|slot| slot.data() == data);
            let sound = cut.filter_map(|&slot| Some((slot, self.block(slot, at)?)));
            let row = self.row(at, data);
            Some((row.bytes.start, rebuild(&row, sound.take(data.into()).collect()).ok()?))
        };
        let cuts = || self.shards.keys().map(|slot| slot.data()).collect::<BTreeSet<_>>();
        self.shards.keys().find_map(as_it_is).or_else(|| cuts().into_iter().find_map(rebuilt))
    }

    fn row(&self, at: u64, data: u8) -> Rows {
        Rows::covering(at..at + 1, self.state.len, data)
    }

    /// The slot's block of the row that holds the byte `at`, from any copy in which it is sound.
    fn block(&self, slot: Slot, at: u64) -> Option<Vec<u8>> {
        let (shard, len) = (ShardId { stripe: self.state.id, slot }, slot.len(self.state.len));
        let number = at / (BLOCK as u64 * u64::from(slot.data()));
        let read = |file| unseal(shard, number, &read_sealed(file, len, number, 1).ok()?).ok();
        self.shards[&slot].iter().find_map(read)
    }

    fn shortfall(&self, at: u64, present: &BTreeSet<RoverId>) -> Option<Shortfall> {
        /// Stands for all the cards at hand.
        const HERE: RoverId = RoverId(0);
        let sound = self.shards.keys().filter(|&&slot| self.block(slot, at).is_some());
        let elsewhere = self.state.holders.iter().filter(|(rover, _)| !present.contains(rover));
        choose_sources(&sound.map(|&slot| (HERE, slot)).chain(elsewhere).collect(), &[HERE]).err()
    }
}
