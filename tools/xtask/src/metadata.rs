//! What `cargo metadata` says about packages.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::programs::{cargo, output_of};

#[derive(Deserialize)]
pub struct Package {
    pub name: String,
    pub version: String,
    pub license: Option<String>,
    pub repository: Option<String>,
    pub manifest_path: PathBuf,
    pub dependencies: Vec<Dependency>,
    pub targets: Vec<Target>,
}

#[derive(Deserialize)]
pub struct Dependency {
    pub name: String,
    /// `dev`, `build`, or none for an ordinary one.
    pub kind: Option<String>,
    /// Its folder, if it is one of ours.
    pub path: Option<PathBuf>,
}

#[derive(Deserialize)]
pub struct Target {
    pub name: String,
    pub kind: Vec<String>,
    pub src_path: PathBuf,
}

/// The packages of the workspace in `folder`.
pub fn packages(folder: &Path, flags: &[&str]) -> anyhow::Result<Vec<Package>> {
    #[derive(Deserialize)]
    struct Metadata {
        packages: Vec<Package>,
    }
    let mut ask = cargo();
    ask.args(["metadata", "--format-version", "1"]).args(flags).current_dir(folder);
    Ok(serde_json::from_slice::<Metadata>(&output_of(&mut ask)?)?.packages)
}
