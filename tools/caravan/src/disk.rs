//! Messages about this machine's own files.

use std::path::Path;

use caravan_cli::output;

pub fn cannot_read(path: &Path) -> String {
    format!("can't read {}", output::path(path))
}

pub fn cannot_write(path: &Path) -> String {
    format!("can't write {}", output::path(path))
}
