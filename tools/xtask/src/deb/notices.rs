//! The licences of other people's crates that are linked into the package's two programs.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use walkdir::WalkDir;

use super::read;
use crate::metadata;
use crate::programs::{cargo, output_of};

/// How the names of licence files start.
const LICENCE_FILES: [&str; 6] =
    ["COPYING", "COPYRIGHT", "LICENCE", "LICENSE", "NOTICE", "UNLICENSE"];
const INTRODUCTION: &str = "\
caravand and caravan contain Rust's standard library (MIT OR Apache-2.0) and the crates below.
The list is followed by the licence files that the crates come with, each text once.

";

/// The notices for a build for the Rust target `platform`.
pub fn write(root: &Path, platform: &str) -> anyhow::Result<String> {
    // `cargo metadata` alone would add what only tests and macros use.
    let mut tree = cargo();
    tree.args(
        "tree --locked -p caravan -p caravan-agent --edges normal,no-proc-macro --prefix none"
            .split(' '),
    );
    let tree = String::from_utf8(output_of(tree.args(["--target", platform]).current_dir(root))?)?;
    let linked = BTreeSet::from_iter(tree.lines().map(|line| line.trim_end_matches(" (*)")));

    let (mut notices, mut texts) = (INTRODUCTION.to_owned(), BTreeMap::<_, String>::new());
    for package in metadata::packages(root, &["--locked", "--filter-platform", platform])? {
        // Our own crates never match, since `cargo tree` puts their folders after them.
        let title = format!("{} v{}", package.name, package.version);
        if !linked.contains(title.as_str()) {
            continue;
        }
        let licence = package.license.as_deref().unwrap_or("see its licence file");
        notices += &format!("{title}: {licence}\n");
        let (folder, mut has_file) = (package.manifest_path.with_file_name(""), false);
        for file in WalkDir::new(&folder).sort_by_file_name() {
            let file = file?;
            let name = file.file_name().to_string_lossy().to_uppercase();
            if file.file_type().is_file() && LICENCE_FILES.iter().any(|it| name.starts_with(it)) {
                let text = String::from_utf8_lossy(&read(file.path())?).trim().to_owned();
                let place = file.path().strip_prefix(&folder)?.display();
                *texts.entry(text).or_default() += &format!("== {title}, {place}\n");
                has_file = true;
            }
        }
        if !has_file {
            let source = package.repository.unwrap_or("its source".into());
            notices += &format!("    It comes with no licence file; see {source}\n");
        }
    }
    notices.extend(texts.iter().map(|(text, owners)| format!("\n\n{owners}\n{text}\n")));
    Ok(notices)
}

#[cfg(test)]
mod tests {
    #[test]
    fn linked_crates_are_named_with_their_texts_and_no_others_are() {
        let notices = super::write(&crate::root().unwrap(), "aarch64-unknown-linux-gnu").unwrap();
        let names = |name: &str| notices.contains(&format!("\n{name} v"));
        for linked in ["blake3", "ring", "rppal", "rustls", "clap_mangen"] {
            assert!(names(linked) && names(&format!("== {linked}")), "{linked}");
        }
        for other in ["caravan-core", "cc", "serde_derive", "windows-sys"] {
            assert!(!names(other), "{other}");
        }
        assert!(
            notices.contains("Permission is hereby granted") && notices.contains("fiat/LICENSE")
        );
    }
}
