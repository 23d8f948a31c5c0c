//! `caravan offload`: finds what a bucket lacks, uploads it, reads it back, and only then frees it.

mod access;
mod archive;
mod note;
mod parts;
mod workers;

use std::io::Write;
use std::sync::Arc;

use anyhow::Context;
use caravan_bucket::Overwrite;
use caravan_protocol::api::collect::Version;

use self::archive::{Archive, Proof, Spot, labels};
use self::parts::{Failure, PART};
use self::workers::Workers;
use super::fleet::{self, Fleet, Miss};
use super::{CommonArgs, Tally};

/// How many small files are in hand at once, since each spends most of its time waiting for an answer.
const AT_ONCE: usize = 8;

#[derive(clap::Args)]
pub struct Args {
    /// The bucket, and the folder in it
    #[arg(value_name = "s3://BUCKET/PREFIX")]
    destination: String,
    /// Delete each file from the fleet once it has been read back from the bucket and matches
    #[arg(long)]
    free: bool,
    #[command(flatten)]
    common: CommonArgs,
    #[command(flatten)]
    access: access::Access,
}

struct Offload {
    fleet: Fleet,
    archive: Arc<Archive>,
    tally: Tally,
}

/// A version and its object.
#[derive(Clone)]
struct Pair {
    version: Version,
    key: String,
}

/// How an object came to be in the bucket.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Found,
    /// It was uploaded now.
    Sent {
        /// How many of its bytes an earlier run had sent.
        resumed: u64,
    },
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let Args { destination, free, common, access } = args;
    let (bucket, prefix) = access.open(&destination)?;
    let json = common.json;
    let tally = Tally { freed: free.then_some(0), ..Tally::new() };
    let fleet = Fleet::reach(common, tally.bar.clone()).await?;
    bucket.check(&prefix).with_context(|| format!("can't use {destination}"))?;

    let mut offload = Offload { fleet, archive: Arc::new(Archive { bucket, prefix }), tally };
    while let Some(page) = offload.fleet.next_page().await? {
        offload.page(page).await.context("the offload stopped; run it again to resume")?;
    }
    Tally { away: offload.fleet.away, ..offload.tally }.report(destination, json, out)
}

impl Offload {
    async fn page(&mut self, mut versions: Vec<Version>) -> anyhow::Result<()> {
        versions.retain(|version| !version.name.is_folder());
        // An object that doesn't match its label is left as it is, and its version goes round again.
        for proof in [Proof::Label, Proof::Contents] {
            let placed = self.place(versions, proof).await?;
            versions = self.settle(placed).await?;
        }
        let unstable = "the store returns other contents each time, so it stays on the fleet";
        versions.iter().for_each(|version| self.tally.fail(&version.name, unstable));
        Ok(())
    }

    /// Finds each version in the bucket, or else uploads it.
    async fn place(
        &mut self,
        versions: Vec<Version>,
        proof: Proof,
    ) -> anyhow::Result<Vec<(Pair, Origin)>> {
        let mut finders = Workers::new(&self.archive, AT_ONCE);
        for version in versions {
            finders.start(version, move |archive, version| archive.find(version, proof)).await?;
        }
        let (mut placed, mut lacking) = (Vec::new(), Vec::new());
        for (version, spot) in finders.finish().await? {
            match spot {
                Ok(Spot::Has(key)) => placed.push((Pair { version, key }, Origin::Found)),
                Ok(Spot::Lacks(key, overwrite)) => lacking.push((Pair { version, key }, overwrite)),
                Ok(Spot::Nowhere(why)) => self.tally.fail(&version.name, why),
                Err(error) => self.tally.fail(&version.name, error),
            }
        }
        let (small, large): (Vec<_>, _) =
            lacking.into_iter().partition(|(pair, _)| pair.version.size <= PART);
        let mut sent = self.upload_small(&small).await?;
        for (pair, overwrite) in large {
            let upload =
                parts::upload(&self.fleet, &self.archive, &pair.version, &pair.key, overwrite);
            match upload.await? {
                Err(Failure::Store(error)) if error.affects_every_object() => {
                    return Err(error.into());
                }
                outcome => sent.push((pair, outcome)),
            }
        }
        for (pair, outcome) in sent {
            match outcome {
                Ok(resumed) => placed.push((pair, Origin::Sent { resumed })),
                Err(Failure::Read(Miss::Gone)) => {}
                Err(why) => self.tally.fail(&pair.version.name, why),
            }
        }
        Ok(placed)
    }

    /// Each outcome is as for [`parts::upload`], but no small file is ever resumed.
    async fn upload_small(
        &self,
        files: &[(Pair, Overwrite)],
    ) -> anyhow::Result<Vec<(Pair, Result<u64, Failure>)>> {
        let (mut senders, mut outcomes) = (Workers::new(&self.archive, AT_ONCE), Vec::new());
        for batch in fleet::batches(files, PART, |(pair, _)| pair.version.size) {
            let wanted = Vec::from_iter(batch.iter().map(|(pair, _)| fleet::whole(&pair.version)));
            let mut reading = self.fleet.read(&wanted).await?;
            let mut bodies = Vec::new();
            for (pair, overwrite) in batch.iter().cloned() {
                let mut body = Vec::with_capacity(pair.version.size as usize);
                let mut hasher = blake3::Hasher::new();
                let read = reading.next(&mut body, &mut hasher).await?;
                match read.and_then(|()| fleet::check(&pair.version, &hasher)) {
                    Ok(()) => bodies.push((pair, overwrite, body)),
                    Err(miss) => outcomes.push((pair, Err(miss.into()))),
                }
            }
            for (pair, overwrite, body) in bodies {
                let put = move |archive: &Archive, Pair { version, key }: &Pair| {
                    archive.bucket.put(key, &labels(version), &body, overwrite).map(|()| 0)
                };
                senders.start(pair, put).await?;
            }
        }
        let sent = senders.finish().await?.into_iter();
        outcomes.extend(sent.map(|(pair, outcome)| (pair, outcome.map_err(Failure::Store))));
        Ok(outcomes)
    }

    /// Reads back what has to be, and frees what passes if that was asked for.
    ///
    /// Returns the versions whose objects were there already, but don't hold them.
    async fn settle(&mut self, placed: Vec<(Pair, Origin)>) -> anyhow::Result<Vec<Version>> {
        let mut checkers = Workers::new(&self.archive, AT_ONCE);
        let frees = self.tally.freed.is_some();
        for (pair, origin) in placed {
            // A resumed upload was never hashed from end to end.
            if frees || matches!(origin, Origin::Sent { resumed: 1.. }) {
                checkers.start((pair, origin), read_back).await?;
            } else {
                self.count(&pair, origin);
            }
        }
        let (mut checked, mut mismatched) = (Vec::new(), Vec::new());
        for ((pair, origin), outcome) in checkers.finish().await? {
            match outcome {
                Ok(true) => {
                    self.count(&pair, origin);
                    checked.push(pair.version);
                }
                Ok(false) if origin == Origin::Found => mismatched.push(pair.version),
                Ok(false) => self.tally.fail(
                    &pair.version.name,
                    "the store returned other contents than it was sent, so it stays on the fleet",
                ),
                Err(error) => self.tally.fail(&pair.version.name, error),
            }
        }
        if let Some(freed) = &mut self.tally.freed {
            *freed += self.fleet.free(&checked).await?;
        }
        Ok(mismatched)
    }

    fn count(&mut self, Pair { version, key }: &Pair, origin: Origin) {
        let Origin::Sent { resumed } = origin else {
            self.tally.present += 1;
            return;
        };
        let spare = (*key != self.archive.key(&version.name)).then_some(key.as_bytes());
        self.tally.copied(&version.name, version.size, spare.map(caravan_core::Printable));
        self.tally.resumed += resumed;
    }
}

/// Reads an object back, and says whether it is its version.
fn read_back(
    archive: &Archive,
    (pair, origin): &(Pair, Origin),
) -> Result<bool, caravan_bucket::Error> {
    let is_sound = archive.verify(&pair.key, &pair.version)?;
    // A later run would trust a bad upload's label. An object with another's label is another's.
    if !is_sound
        && *origin != Origin::Found
        && matches!(archive.find(&pair.version, Proof::Label)?, Spot::Has(key) if key == pair.key)
    {
        archive.bucket.delete(&pair.key).ok();
    }
    Ok(is_sound)
}
