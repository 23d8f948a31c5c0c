//! Paths that a user has given.

use std::path::{Component, Path, PathBuf};

use caravan_core::Printable;

/// Where a path leads, though its last parts may not exist yet.
pub fn real_path(path: &Path) -> PathBuf {
    let mut real = PathBuf::new();
    for part in std::path::absolute(path).as_deref().unwrap_or(path).components() {
        match part {
            Component::ParentDir => _ = real.pop(),
            _ => real.push(part),
        }
        real = real.canonicalize().unwrap_or(real);
    }
    real
}

/// A path as it may be printed on a terminal.
pub fn shown(path: &Path) -> Printable<'_> {
    Printable(path.as_os_str().as_encoded_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_and_steps_back_are_followed_through_folders_that_are_not_there() {
        let scratch = tempfile::tempdir().unwrap();
        let top = scratch.path().canonicalize().unwrap();
        std::fs::create_dir(top.join("card")).unwrap();
        std::os::unix::fs::symlink("card", top.join("link")).unwrap();
        assert_eq!(real_path(&top.join("none/../link/new")), top.join("card/new"));
    }
}
