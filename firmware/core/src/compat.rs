//! The names that this crate was released with, for what has moved or been renamed.

#![allow(deprecated, missing_docs)]

use std::io;

use crate::catalog::{ActivePlan, Catalog, Tables};

pub mod balance {
    #[deprecated(note = "use caravan_core::Balancer")]
    pub type Balancer = crate::Balancer;
}

pub mod catalog {
    #[deprecated(note = "use ActivePlan")]
    pub type Undertaking = crate::catalog::ActivePlan;
}

impl<T: Tables> Catalog<'_, T> {
    #[deprecated(note = "use active_plan")]
    pub fn undertaking(&self) -> io::Result<ActivePlan> {
        self.active_plan()
    }
}
