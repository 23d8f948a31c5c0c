//! The bucket as a destination: which key each version gets, and whether an object is a version.

use std::fmt::Write;

use caravan_bucket::{Bucket, Error, Metadata, Object, Overwrite};
use caravan_core::{Name, spare_names};
use caravan_protocol::api::collect::Version;

/// The longest key that S3 takes, in bytes.
const LONGEST_KEY: usize = 1024;
/// How much of an object is read back at once.
const READ_BACK: u64 = 4 << 20;
const HASH: &str = "caravan-blake3";
const VERSION: &str = "caravan-version";

/// The objects whose keys start with `prefix`.
pub struct Objects {
    pub bucket: Bucket,
    pub prefix: String,
}

/// How to tell whether an object is a version.
#[derive(Clone, Copy, PartialEq)]
pub enum Compare {
    /// By the hash that it was uploaded with, if it has one.
    Metadata,
    /// Only by its bytes.
    Contents,
}

/// Where a version is, or should go.
pub enum Lookup {
    Found(String),
    Missing(String, Overwrite),
    /// It can't be stored, for this reason.
    NoKey(&'static str),
}

impl Objects {
    /// Tries the version's own key, and then its spare ones.
    pub fn find(&self, version: &Version, compare: Compare) -> Result<Lookup, Error> {
        let own = self.key(&version.name);
        // An escape could spell another file's name, so a name that needs one takes a spare key.
        let may_take_own = version.is_current && own.as_bytes().ends_with(version.name.as_bytes());
        let spares = spare_names(&version.name, &version.hash).map(|name| (self.key(&name), true));
        for (key, may_take) in [(own.clone(), may_take_own)].into_iter().chain(spares) {
            if key.len() > LONGEST_KEY {
                return Ok(Lookup::NoKey(
                    "its key would be over S3's 1,024 bytes; `pull` it instead",
                ));
            }
            match self.bucket.head(&key)? {
                None if may_take => return Ok(Lookup::Missing(key, Overwrite::Never)),
                Some(object) if self.holds(&key, &object, version, compare)? => {
                    return Ok(Lookup::Found(key));
                }
                Some(object) if may_take && key == own && was_overwritten(&object, version) => {
                    return Ok(Lookup::Missing(key, Overwrite::Allowed));
                }
                _ => {}
            }
        }
        Ok(Lookup::NoKey("its key and its spare keys hold other contents; move those away"))
    }

    /// Reads an object back, and says whether it is exactly this version.
    pub fn verify(&self, key: &str, version: &Version) -> Result<bool, Error> {
        let object = self.bucket.head(key)?;
        object.map_or(Ok(false), |object| self.holds(key, &object, version, Compare::Contents))
    }

    /// A name as a key. What isn't UTF-8, and control characters, are written as `%XX`.
    pub fn key(&self, name: &Name) -> String {
        let escape = |key: &mut String, bytes: &[u8]| {
            bytes.iter().try_for_each(|byte| write!(key, "%{byte:02X}")).ok();
        };
        let mut key = self.prefix.clone();
        for chunk in name.as_bytes().utf8_chunks() {
            for letter in chunk.valid().chars() {
                if letter.is_control() {
                    escape(&mut key, letter.to_string().as_bytes());
                } else {
                    key.push(letter);
                }
            }
            escape(&mut key, chunk.invalid());
        }
        key
    }

    fn holds(
        &self,
        key: &str,
        object: &Object,
        version: &Version,
        compare: Compare,
    ) -> Result<bool, Error> {
        let hash_matches = object.metadata.get(HASH).map(|hash| *hash == hex::encode(version.hash));
        if object.size != version.size || hash_matches == Some(false) {
            return Ok(false);
        }
        if hash_matches.is_some() && compare == Compare::Metadata {
            return Ok(true);
        }
        let mut hasher = blake3::Hasher::new();
        for start in (0..object.size).step_by(READ_BACK as usize) {
            hasher.update(&self.bucket.read(key, start..object.size.min(start + READ_BACK))?);
        }
        Ok(hasher.finalize() == version.hash)
    }
}

/// The metadata of a version's object. `mtime` is as rclone and s3fs read it.
pub fn metadata(version: &Version) -> Metadata {
    const SECOND: u64 = 1_000_000_000;
    let seconds = |nanos| format!("{}.{:09}", nanos / SECOND, nanos % SECOND);
    let modified = version.attributes.modified.map(|nanos| ("mtime", seconds(nanos)));
    let fields = [(HASH, hex::encode(version.hash)), (VERSION, version.id.to_string())];
    fields.into_iter().chain(modified).map(|(name, value)| (name.to_owned(), value)).collect()
}

/// Whether the object is an earlier offload of a version that `new` overwrote.
fn was_overwritten(object: &Object, new: &Version) -> bool {
    new.replaces.iter().any(|old| object.metadata.get(VERSION) == Some(&old.to_string()))
}
