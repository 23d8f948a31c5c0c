//! Read-only questions for the catalog and the core.

mod files;
mod fleet;

use std::io;
use std::sync::Arc;

use caravan_core::catalog::Catalog;
use caravan_store::{Snapshot, Store};

pub use self::files::{Files, describe};
pub use self::fleet::{CATCH_UP, FleetView, Source};
use crate::blocking::blocking;
use crate::driver::Driver;

#[derive(Clone)]
pub struct Queries {
    pub store: Arc<Store>,
    pub driver: Driver,
}

impl Queries {
    /// Reads the catalog.
    pub async fn look_up<T: Send + 'static>(
        &self,
        read: impl FnOnce(Catalog<'_, Snapshot>) -> io::Result<T> + Clone + Send + 'static,
    ) -> io::Result<T> {
        let store = self.store.clone();
        blocking(move || store.look_up(read)).await
    }
}
