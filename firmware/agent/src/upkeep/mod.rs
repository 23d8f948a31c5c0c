//! Keeps what is stored sound: finds damaged shards, rebuilds stripes and repacks small files.

mod damage;
mod rewrite;
mod scrub;

pub use self::damage::{Upkeep, check, mend};
pub use self::rewrite::{rebuild, repack};
pub use self::scrub::scrub;
