//! Keeps what is stored sound: finds damaged shards, rebuilds stripes and repacks small files.

mod mend;
mod rebuild;
mod rewrite;
mod scrub;

pub use self::mend::mend;
pub use self::rewrite::Rewriter;
pub use self::scrub::Scrubber;
