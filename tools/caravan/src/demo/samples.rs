//! Files for the demo to store when it is given none.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

const FRAMES: u64 = 200;

/// Makes a folder like a rover's morning: one large recording, many frames and some notes.
pub fn make(scratch: &Path) -> anyhow::Result<PathBuf> {
    let survey = scratch.join("survey");
    fs::create_dir_all(survey.join("frames"))?;
    let mut noise = blake3::Hasher::new().finalize_xof();
    let mut write = |name: &str, size| {
        io::copy(&mut (&mut noise).take(size), &mut File::create(survey.join(name))?)
    };
    write("traverse.bag", 24 << 20)?;
    write("empty.log", 0)?;
    for frame in 0..FRAMES {
        write(&format!("frames/{frame:04}.raw"), 20_000 + 37 * frame)?;
    }
    fs::write(
        survey.join("notes.txt"),
        "Ridge surveyed from west to east. It won't look like this again.\n",
    )?;
    Ok(survey)
}
