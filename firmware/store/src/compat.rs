//! The names that this crate was released with, for what has been renamed.

#![allow(deprecated, missing_docs)]

use std::io;

#[deprecated(note = "use CardFault")]
pub use crate::CardFault as Trouble;
use crate::{CardFault, SalvageReader, Store, WriteTransaction};

#[deprecated(note = "use WriteTransaction")]
pub type Draft<'a> = WriteTransaction<'a>;
#[deprecated(note = "use SalvageReader")]
pub type Reader<'a> = SalvageReader<'a>;

impl Store {
    #[deprecated(note = "use fault")]
    pub fn trouble(&self) -> Option<CardFault> {
        self.fault()
    }

    #[deprecated(note = "use resume_writing")]
    pub fn tend(&self) -> io::Result<()> {
        self.resume_writing()
    }
}
